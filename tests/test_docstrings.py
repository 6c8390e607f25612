"""Every public function and class says what it takes and gives, shows an example, and cites its method."""

import doctest
import inspect
import re
from pathlib import Path

import pytest

import fieldalarm as fa

DOCS = Path(__file__).parents[1] / "docs"
PUBLIC = {name: getattr(fa, name) for name in fa.__all__ if name != "plots"}
PUBLIC |= {f"plots.{name}": getattr(fa.plots, name) for name in fa.plots.__all__}

#: Classes that users get from a function and never call, so that their arguments need no description.
BUILT = {"Alarm", "ConditionedField", "Diagnostics", "FittedModel", "Status", "Verification"}

#: Functions that only read, write, list or outline, and so have no method to cite. Nor have the figures.
PLAIN = {"area_above", "area_under_alarm", "demo_files", "load", "model_of", "read", "save", "summarise"}
PLAIN |= {"to_geojson", "to_netcdf"}


def methods():
    """The methods of public classes that list their parameters. For the others one sentence is enough."""
    for name, kind in PUBLIC.items():
        if inspect.isclass(kind):
            for key, member in inspect.getmembers(kind, inspect.isroutine):
                ours = str(getattr(member, "__module__", "")).startswith("fieldalarm")
                if ours and not key.startswith("_") and "Parameters\n" in (member.__doc__ or ""):
                    yield f"{name}.{key}", member


DOCUMENTED = PUBLIC | dict(methods())


def section(item, heading):
    found = re.search(rf"(?ms)^{heading}\n-+\n(.*?)(?=^\w+\n-+\n|\Z)", inspect.cleandoc(item.__doc__ or ""))
    return found[1] if found else ""


def faults(name, item):
    if name not in BUILT and not (inspect.isclass(item) and issubclass(item, Exception)):
        signature = inspect.signature(item)
        heads = re.findall(r"(?m)^([\w*, ]*?\w)(?: :.*)?\n +\S", section(item, "Parameters"))
        described = {each.strip(" *") for head in heads for each in head.split(",")}
        taken = set(signature.parameters) - {"self"}
        yield from (f"{each} is not described" for each in sorted(taken - described))
        yield from (f"{each} is no parameter" for each in sorted(described - taken))
        gives = not inspect.isclass(item) and signature.return_annotation is not None
        if gives and not section(item, "Returns"):
            yield "it has no Returns"
    if name in PUBLIC and not doctest.DocTestParser().get_examples(section(item, "Examples")):
        yield "it has no Examples"


@pytest.mark.parametrize("name", DOCUMENTED)
def test_it_describes_its_parameters_and_result_with_an_example(name):
    assert list(faults(name, DOCUMENTED[name])) == []


def citations(item):
    """The last author and the year of each work that a docstring cites."""
    return set(re.findall(r"([A-Z]\w+)\s+\(?((?:19|20)\d\d)[),;]", item.__doc__))


def test_each_function_cites_its_method():
    functions = [name for name in set(fa.__all__) - PLAIN if inspect.isfunction(getattr(fa, name))]
    assert sorted(name for name in functions if not citations(PUBLIC[name])) == []


def test_each_cited_work_is_in_the_literature():
    works = (DOCS / "method.md").read_text(encoding="utf-8").partition("## Literature")[2]
    cited = {each for item in DOCUMENTED.values() for each in citations(item)}
    assert sorted(each for each in cited if "{} ({})".format(*each) not in works) == []


def test_the_reference_lists_each_name_once():
    lists = re.findall(r"(?m)^(?:`[\w.]+`,? ?)+$", (DOCS / "api.md").read_text(encoding="utf-8"))
    assert sorted(re.findall(r"[\w.]+", " ".join(lists))) == sorted(PUBLIC)

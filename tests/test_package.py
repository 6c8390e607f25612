"""The public surface and the layers stay as they are."""

import ast
import graphlib
import inspect
import re
import sys
from pathlib import Path

import numpy as np
import pytest
from examples import FIELD

import fieldalarm as fa

ROOT = Path(__file__).parents[1]
THEORY = "core gaussian models simulation catastrophes alarms palm"
LAYERS = f"{THEORY} io preprocessing forecasting warning verification fitting storage analysis design networks live"
LAYERS += " plots report studies demos cli __main__"

#: Classes that only fieldalarm builds, so that their arguments are not promised.
BUILT = [
    "Alarm",
    "Catastrophe",
    "ConditionedField",
    "Diagnostics",
    "FittedModel",
    "Model",
    "Status",
    "Verification",
]


def spelled(name, item):
    if not callable(item):
        return name
    parameters = [
        p.replace(annotation=p.empty) for p in inspect.signature(item).parameters.values() if p.name != "self"
    ]
    return f"{name}{inspect.Signature(parameters)}"


def members(kind):
    """Every name without an underscore that fieldalarm gives a class, less those of its public bases."""
    ours = [base for base in kind.__mro__ if base.__module__.startswith("fieldalarm")]
    names = {name for base in ours for name in (*vars(base), *vars(base).get("__annotations__", ()))}
    inherited = {name for base in ours[1:] if base.__name__ in fa.__all__ for name in members(base)}
    return sorted(name for name in names - inherited if not name.startswith("_"))


def surface():
    for name in sorted(set(fa.__all__) - {"plots"}):
        item = getattr(fa, name)
        plain = name in BUILT or (isinstance(item, type) and issubclass(item, Exception))
        yield name if plain else spelled(name, item)
        for member in members(item) if isinstance(item, type) else ():
            yield spelled(f"{name}.{member}", getattr(item, member, None))
    yield from (spelled(f"plots.{name}", getattr(fa.plots, name)) for name in fa.plots.__all__)


def test_the_public_names_and_signatures_are_the_promised_ones():
    assert list(surface()) == (ROOT / "tests" / "interface.txt").read_text().splitlines()


def test_each_public_name_is_documented():
    page = (ROOT / "docs" / "interface.md").read_text(encoding="utf-8")
    for home in fa, fa.plots:
        assert [
            name for name in home.__all__ if f"`{name}`" not in page or not getattr(home, name).__doc__
        ] == []


def imports():
    files = {
        ".".join(path.relative_to(ROOT).with_suffix("").parts): path
        for path in (ROOT / "fieldalarm").rglob("*.py")
    }
    files = {module.removesuffix(".__init__"): path for module, path in files.items()}
    for module, path in files.items():
        found = set()
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("fieldalarm"):
                found |= {
                    name if (name := f"{node.module}.{each.name}") in files else node.module
                    for each in node.names
                }
        yield module, found


@pytest.mark.slow
def test_imports_point_only_up_the_map_and_never_in_a_circle():
    def layer(module):
        part, layers = [*module.split("."), ""][1], LAYERS.split()
        return layers.index(part) if part in layers else -1

    graph = dict(imports())
    assert [
        (module, other) for module in graph for other in graph[module] if layer(other) > layer(module)
    ] == []
    graphlib.TopologicalSorter(graph).prepare()


def private_reaches():
    """Each use of an underscore name that its own module does not define."""
    for path in (ROOT / "fieldalarm").rglob("*.py"):
        nodes = list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))
        own = {node.name for node in nodes if isinstance(node, ast.FunctionDef | ast.ClassDef)}
        stored = [node for node in nodes if isinstance(getattr(node, "ctx", None), ast.Store)]
        own |= {getattr(node, "id", None) or getattr(node, "attr", None) for node in stored}
        used = [node.attr for node in nodes if isinstance(node, ast.Attribute)]
        used += [each.name for node in nodes if isinstance(node, ast.ImportFrom) for each in node.names]
        for name in used:
            if re.match("_[^_]", name) and name not in own | {"_replace", "_make", "_asdict", "_fields"}:
                yield f"{path.relative_to(ROOT)}: {name}"


@pytest.mark.slow
def test_no_module_reaches_into_anothers_private_names():
    assert list(private_reaches()) == []


def test_a_missing_extra_says_what_to_install(monkeypatch):
    from matplotlib.figure import Figure

    for module in "dask", "dask.array", "mpl_toolkits.basemap_data":
        monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(fa.InputError, match=r"fieldalarm\[scale\]"):
        fa.simulate(FIELD, x=[0], y=[0], time=np.arange(9), chunks={"time": 3})
    port = fa.Site("port", lon=1, lat=52)
    alarm = fa.optimal_alarm(FIELD, fa.AnyAbove({port: 2}), [port], lead=1, size=0.05)
    with pytest.raises(fa.InputError, match=r"fieldalarm\[coast\]"):
        fa.plots.network(alarm, Figure().subplots(), coastline=True)
    assert not fa.plots.network(alarm, Figure().subplots()).patches

"""The settings with which Sphinx builds the manual. They need no network."""

import inspect
import re

import fieldalarm as fa

project, release = "fieldalarm", fa.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
default_role = "py:obj"  # so that a name in backquotes in a docstring is a link
myst_heading_anchors = 3
autodoc_typehints = "none"
autodoc_member_order = "bysource"
autodoc_inherit_docstrings = False
napoleon_google_docstring = False
napoleon_use_param = napoleon_use_rtype = False  # so that names which share a description stay together
napoleon_custom_sections = [("Attributes", "params_style")]
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"fieldalarm {release}"
html_show_copyright = html_copy_source = html_show_sourcelink = False
html_static_path, html_css_files = ["style"], ["manual.css"]


def entry(name: str) -> str:
    """Return the directive that documents a public name, with those members that no public base class has."""
    item, name = named(name), f"fieldalarm.{name}"
    if not inspect.isclass(item):
        return f".. autofunction:: {name}"
    if issubclass(item, Exception):
        return f".. autoexception:: {name}"
    bases = [base for base in item.__mro__[1:] if base.__name__ in fa.__all__]
    own = [base for base in item.__mro__ if base.__module__.startswith("fieldalarm") and base not in bases]
    members = [
        key
        for base in own
        for key, value in vars(base).items()
        if isinstance(value, property | classmethod) or inspect.isfunction(value)
        if not key.startswith("_") and not any(hasattr(public, key) for public in bases)
    ]
    built = "Parameters\n" not in item.__doc__  # users do not call it, so it shows no arguments
    options = f"\n   :members: {', '.join(members)}\n   :inherited-members:" if members else ""
    return f".. autoclass:: {name}{'()' * built}{options}"


def named(name: str) -> object:
    """Return the object that has a public name, such as ``plots.fan``."""
    return getattr(fa.plots, name.removeprefix("plots.")) if name.startswith("plots.") else getattr(fa, name)


def entries(listed: re.Match) -> str:
    """Return the documentation of a list of names."""
    directives = map(entry, re.findall(r"`([\w.]+)`", listed[0]))
    return "\n\n".join(["```{eval-rst}", *directives, "```\n"])


def prepare(app: object, page: str, source: list[str]) -> None:
    """Adapt a page, which is written to be read in the repository too."""
    text = re.sub(
        r"\[([^][]+)\]\(\.\./[^)]*\)", r"\1", source[0]
    )  # the site has no files outside this folder
    if page == "api":
        text = re.sub(r"(?m)^(`[\w.]+`,?\s)+$", entries, text + "\n")
    source[0] = text


def setup(app) -> None:
    app.connect("source-read", prepare)

"""The report as one HTML file. It needs no network, reads without its script, and users' text stays text."""

import base64
import hashlib
from typing import Any

import jinja2

import fieldalarm
from fieldalarm.core.errors import InputError
from fieldalarm.report import drawings, formats, headline, map_drawings, tables, words
from fieldalarm.report.events import largest_events
from fieldalarm.report.explorer import explorer_data
from fieldalarm.report.figures import Picture, gallery
from fieldalarm.report.findings import Findings

_SCRIPTS = "plot.js", "record.js", "map.js", "events.js", "main.js"


def _environment() -> jinja2.Environment:
    loader = jinja2.PackageLoader("fieldalarm.report", "templates")
    return jinja2.Environment(loader=loader, autoescape=True, undefined=jinja2.StrictUndefined)


def render(template: str, **content: Any) -> str:
    """Return a page from one of the templates."""
    shared = {"version": fieldalarm.__version__, "formats": formats, "tables": tables, "gallery": gallery}
    return _environment().get_template(template).render(**shared, **content)


def _region(findings: Findings) -> list[Picture]:
    try:
        return gallery(drawings.region(findings))
    except InputError:  # some alarms have no region that can be drawn in a plane
        return []


def page(findings: Findings) -> str:
    """Return a study's whole report."""
    events = largest_events(findings)
    script = "\n".join(_environment().get_template(name).render() for name in _SCRIPTS)
    return render(
        "report.html.jinja",
        findings=findings,
        events=events,
        words=words,
        headline=headline,
        drawings=drawings,
        region=_region(findings),
        map_drawings=map_drawings,
        data=explorer_data(findings, events),
        script=script,
        # The page's policy lets this script run, and no other.
        digest=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )

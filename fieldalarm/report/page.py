"""The report as HTML. It needs no network, runs no script, and users' text stays text."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jinja2
import pandas as pd

import fieldalarm
from fieldalarm.forecasting.fitted_model import preprocessor_of
from fieldalarm.report import figures, words
from fieldalarm.report.findings import Findings, Lead

_MOST_COLUMNS = 4


class Table(NamedTuple):
    """Headings and rows of text. The first column names the rows."""

    headings: list[str]
    rows: list[list[str]]


def page(findings: Findings) -> str:
    """The whole report."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("fieldalarm.report", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
    )
    drawings = (
        figures.where,
        figures.region,
        figures.trade_offs,
        figures.warning_curves,
        figures.networks,
        figures.events,
        figures.worth,
        figures.checks,
    )
    return environment.get_template("report.html.jinja").render(
        findings=findings,
        words=words,
        version=fieldalarm.__version__,
        pictures={draw.__name__: draw(findings) for draw in drawings},
        tables={
            build.__name__.lstrip("_"): build(findings)
            for build in (_spans, _leads, _rivals, _networks, _largest, _closing, _sites)
        },
    )


def _by_lead(findings: Findings, leads: list[Lead], rows: dict[str, Callable[[Lead], str]]) -> Table:
    """Return a column for each alarm or, where they are too many for that, a row."""
    headings = ["Lead", *(words.label(findings, lead) for lead in leads)]
    table = [headings, *([name, *map(cell, leads)] for name, cell in rows.items())]
    if len(leads) > _MOST_COLUMNS:
        table = [list(column) for column in zip(*table, strict=True)]
    return Table(table[0], table[1:] if leads else [])


def _spans(findings: Findings) -> Table:
    def figure(name: str, spell: Callable[[float], str] = words.percent) -> Callable[[Lead], str]:
        return lambda lead: words.with_interval(getattr(lead.verification, name), spell)

    def rival(name: str) -> Callable[[Lead], str]:
        return lambda lead: f"{lead.verification.rivals['hits'][name]:,}"  # type: ignore[index]

    two_digits = functools.partial(words.number, digits=2)
    rows: dict[str, Callable[[Lead], str]] = {
        "Episodes warned of": lambda lead: f"{lead.verification.caught:,}",
        "Episodes missed": lambda lead: f"{lead.verification.misses:,}",
        "False warnings": lambda lead: (
            f"{lead.verification.false_alarms:,} of {lead.verification.verified_alarms:,}"
        ),
        "False warnings a year": figure("false_alarms_a_year", two_digits),
        "Warned of by a plain forecast": rival("forecast"),
        "Warned of by persistence": rival("persistence"),
        "Usual warning time": lambda lead: words.span(lead.median_warning, findings.in_hours),
    }
    if len(findings.spans) <= _MOST_COLUMNS:
        rows |= {
            "Probability of detection": figure("probability_of_detection"),
            "False alarm ratio": figure("false_alarm_ratio"),
            "Critical success index": figure("critical_success_index", two_digits),
            "Brier skill": figure("brier_skill", two_digits),
            "Time in alarm": figure("size"),
            "Chance at which it warns": lambda lead: words.with_interval(lead.alarm.threshold),
        }
    return _by_lead(findings, findings.spans, rows)


def _leads(findings: Findings) -> Table:
    in_hours, interval = findings.in_hours, words.with_interval
    events = "Events" if findings.main.alarm.timing == "entry" else "Steps to warn at"
    expected = "Caught, by the model" if findings.fitted else "Caught, by the theory"
    return _by_lead(
        findings,
        findings.single_leads,
        {
            events: lambda lead: f"{lead.verification.events:,}",
            "Caught at the exact lead": lambda lead: interval(lead.verification.detection),
            "Caught within the tolerance": lambda lead: interval(
                lead.verification.detection_within_tolerance
            ),
            "Tolerance, either way": lambda lead: words.span(lead.verification.tolerance, in_hours),
            "Usual warning time": lambda lead: words.span(lead.median_warning, in_hours),
            "Time in alarm, planned": lambda lead: words.percent(lead.alarm.size),
            "Time in alarm, obtained": lambda lead: interval(lead.verification.size),
            f"Alarms {words.per(in_hours)}": lambda lead: words.often(lead.verification.alarm_rate, in_hours),
            "Share that were false": lambda lead: (
                f"{interval(lead.verification.false_share)} of {lead.verification.verified_alarms:,}"
            ),
            "Sum of the stated probabilities": lambda lead: words.number(lead.diagnostics.expected_events),
            expected: lambda lead: interval(lead.expected.detection),
            **({"Caught in the fitting record": _when_fitted} if findings.fitted else {}),
            "Threshold on the score": lambda lead: interval(lead.alarm.threshold, words.number),
        },
    )


def _when_fitted(lead: Lead) -> str:
    """Calibration replaces the model's figure by a count, where there are events enough."""
    counted = lead.alarm.detection is not lead.expected.detection
    return words.with_interval(lead.alarm.detection) if counted else "–"


def _rivals(findings: Findings) -> Table:
    def cell(rule: str) -> Callable[[Lead], str]:
        def text(lead: Lead) -> str:
            gauge = f", at {lead.trade_off.attrs['trigger']}" if rule == "trigger" else ""
            return words.with_interval(lead.at_equal_size[rule]) + gauge

        return text

    leads = findings.single_leads
    rules = [rule for rule in words.RULE_NAMES if all(rule in lead.at_equal_size for lead in leads)]
    return _by_lead(findings, leads, {words.RULE_NAMES[rule].capitalize(): cell(rule) for rule in rules})


def _networks(findings: Findings) -> Table:
    if findings.comparison is None:
        return Table([], [])
    table = findings.comparison.sel(size=float(findings.main.alarm.size)).transpose("network", "lead")
    headings = [f"Lead {words.span(lead, findings.in_hours)}" for lead in table["lead"].values]
    rows = [
        [str(name), *map(words.percent, row)]
        for name, row in zip(table["network"].values, table.values, strict=True)
    ]
    return Table(["Network", *headings], rows)


def _largest(findings: Findings) -> Table:
    def warning(lead: Lead, start: Any) -> str:
        events = lead.verification.catastrophes.set_index("start")
        if start not in events.index:
            return "–"
        if pd.isna(events.loc[start, "warning"]):
            return "missed"
        late = "" if events.loc[start, "caught_within_tolerance"] else ", late"
        return f"{words.span(events.loc[start, 'warning'], findings.in_hours)} ahead{late}"

    main = findings.main.alarm
    leads = [lead for lead in findings.leads if (lead.alarm.tier, lead.alarm.site) == (main.tier, main.site)]
    units = preprocessor_of(main.model).units
    headings = [
        "Start (UTC)" if findings.fitted else "Start",
        f"Peak beyond the level {units and f'({units})'}",
    ]
    rows = [
        [
            words.moment(event.start),
            words.number(event.peak),
            *(warning(lead, event.start) for lead in leads),
        ]
        for event in findings.main.largest.itertuples()
    ]
    return Table(headings + [f"First warning, lead {lead.spelling}" for lead in leads], rows)


def _closing(findings: Findings) -> Table:
    if findings.closing is None:
        return Table([], [])
    now = findings.main.expected.detection
    rows = [("(none yet)", now, now.error)] * (not findings.main.alarm.span) + [
        *findings.closing.itertuples()
    ]
    cells = [[str(name), f"{100 * left:.1f}% ± {max(196 * error, 0.1):.1f}"] for name, left, error in rows]
    caught = (
        "Steps with the catastrophe ahead that are then warned at"
        if findings.main.alarm.span
        else "Events then caught"
    )
    return Table(["Close, in this order", caught], cells)


def _sites(findings: Findings) -> Table:
    def cells(row: Any) -> list[str]:
        if not row.valid:
            return [str(row.Index), "no readings", "–", "100%", "0"]
        step = "–" if pd.isna(row.step) else f"{words.number(row.step / pd.Timedelta(minutes=1), 4)} min"
        period = f"{row.first:%Y-%m-%d} to {row.last:%Y-%m-%d}"
        return [
            str(row.Index),
            period,
            step,
            words.percent(row.missing),
            f"{row.broken:,}{row.worst_week and f', most in the week from {row.worst_week}'}",
        ]

    rows = [] if findings.sites is None else [cells(row) for row in findings.sites.itertuples()]
    return Table(["Site", "Period", "Reads every", "Missing", "Set aside as broken"], rows)

"""The report's tables, as text."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import pandas as pd

from fieldalarm.core.estimate import Z95
from fieldalarm.report import formats, headline, words
from fieldalarm.report.events import Event
from fieldalarm.report.findings import Findings, Lead
from fieldalarm.report.formats import capitalised, number, percent, rough, span, with_interval

_MOST_COLUMNS = 4

Cell = Callable[[Lead], str]


class Table(NamedTuple):
    """Headings and rows of text. The first column names the rows."""

    headings: list[str]
    rows: list[list[str]]

    def trimmed(self) -> "Table":
        """Return the table without the columns that hold only dashes."""
        kept = [i for i in range(len(self.headings)) if any(row[i] != "–" for row in self.rows)]
        return Table([self.headings[i] for i in kept], [[row[i] for i in kept] for row in self.rows])


NO_TABLE = Table([], [])


def overview(findings: Findings) -> Table:
    """Return a row for each tier and lead, where there are several."""
    rows = []
    for group in findings.groups:
        counts = [lead.verification for lead in group]
        caught, events, false, judged = (
            sum(getattr(each, name) for each in counts)
            for name in ("caught", "events", "false_alarms", "verified_alarms")
        )
        notices = pd.concat([each.catastrophes["warning"] for each in counts]).dropna()
        notice = span(notices.median(), findings.in_hours) if len(notices) and not group[0].daily else "–"
        share = headline.pooled(group, "detection", "", weight="events").value
        name = capitalised(words.label(findings, group[0], site=False))
        warned = f"{caught:,} of {events:,}" + f" ({share})" * bool(events)
        # A span's warning is renewed throughout a long episode, so their number would flatter it.
        rows.append([name, warned, f"{false:,}" + f" of {judged:,}" * (not group[0].alarm.span), notice])
    headings = ["Warning", "Warned of", "False warnings", "Usual notice"]
    return Table(headings, rows).trimmed() if len(rows) > 1 else NO_TABLE


def _by_lead(findings: Findings, leads: list[Lead], rows: dict[str, Cell]) -> Table:
    """Return a column for each alarm or, where they are too many for that, a row."""
    headings = ["Warning", *(capitalised(words.label(findings, lead)) for lead in leads)]
    table = [headings, *([name, *map(cell, leads)] for name, cell in rows.items())]
    if len(leads) > _MOST_COLUMNS:
        table = [list(column) for column in zip(*table, strict=True)]
    return Table(table[0], table[1:] if leads else [])


def _figure(name: str, spell: Callable[[float], str] = percent) -> Cell:
    return lambda lead: with_interval(getattr(lead.verification, name), spell)


def _skill(value: float) -> str:
    """Spell a skill, which has no lower bound: resamples with hardly an event put it at any depth."""
    return "below -1" if value < -1 else rough(value)


def spans(findings: Findings) -> Table:
    """Return the figures of each alarm that has a span."""

    def rival(rule: str) -> Cell:
        return lambda lead: number(lead.verification.rivals["hits"].get(rule, float("nan")), 9)  # type: ignore[index]

    leads = findings.spans
    rules = dict.fromkeys(rule for lead in leads for rule in lead.verification.rivals.index)  # type: ignore[union-attr]
    rows: dict[str, Cell] = {
        "Episodes warned of": lambda lead: f"{lead.verification.caught:,}",
        "Episodes missed": lambda lead: f"{lead.verification.misses:,}",
        "False warnings": lambda lead: f"{lead.verification.false_alarms:,}",
        f"False warnings {words.a_year(findings.in_hours)}": _figure("false_alarms_a_year", rough),
        **{f"Warned of by {words.rule_name(rule)}": rival(rule) for rule in rules},
    }
    if not all(lead.daily for lead in leads):
        rows["Usual notice"] = lambda lead: span(lead.median_warning, findings.in_hours)
    if len(leads) <= _MOST_COLUMNS:
        rows |= {
            "Probability of detection": _figure("probability_of_detection"),
            "False alarm ratio": _figure("false_alarm_ratio"),
            "Critical success index": _figure("critical_success_index", rough),
            "Brier skill": lambda lead: with_interval(lead.verification.brier_skill, _skill, signed=True),  # type: ignore[arg-type]
            "Time in alarm": _figure("size"),
            "Chance at which it warns": lambda lead: with_interval(lead.alarm.threshold),
        }
    return _by_lead(findings, leads, rows)


def single_leads(findings: Findings) -> Table:
    """Return the figures of each alarm that has a single lead."""
    in_hours, leads = findings.in_hours, findings.single_leads
    events = "Events" if all(lead.alarm.timing == "entry" for lead in leads) else "Steps to warn at"
    rows: dict[str, Cell] = {
        events: lambda lead: f"{lead.verification.events:,}",
        "Caught at the exact lead": _figure("detection"),
        "Caught within the tolerance": _figure("detection_within_tolerance"),
        "Usual notice": lambda lead: span(lead.median_warning, in_hours),
        "Time in alarm": _figure("size"),
        "Share that were false": lambda lead: (
            f"{with_interval(lead.verification.false_share)} of {lead.verification.verified_alarms:,}"
        ),
    }
    if len(leads) <= _MOST_COLUMNS:
        rows |= {
            "Time in alarm, planned": lambda lead: percent(lead.alarm.size),
            "Tolerance, either way": lambda lead: span(lead.verification.tolerance, in_hours),
            f"Alarms {words.per(in_hours)}": _figure("alarm_rate", lambda rate: words.often(rate, in_hours)),
            "Sum of the stated chances": lambda lead: number(lead.diagnostics.expected_events),
            "Caught, by the model": lambda lead: with_interval(lead.expected.detection),
            **({"Caught in the fitting record": _when_fitted} if findings.fitted else {}),
            "Threshold on the score": lambda lead: with_interval(lead.alarm.threshold, number),
        }
    return _by_lead(findings, leads, rows)


def _when_fitted(lead: Lead) -> str:
    """Calibration replaces the model's figure by a count, where there are events enough."""
    return with_interval(lead.alarm.detection) if lead.alarm.detection is not lead.expected.detection else "–"


def rivals(findings: Findings) -> Table:
    """Return what simpler rules catch at each single lead, in the same time in alarm."""

    def cell(rule: str) -> Cell:
        def text(lead: Lead) -> str:
            gauge = f", at {lead.trade_off.attrs['trigger']}" if rule == "trigger" else ""
            return with_interval(lead.at_equal_size[rule]) + gauge

        return text

    leads = [lead for lead in findings.single_leads if lead.alarm.site == findings.main.alarm.site]
    rules = [rule for rule in words.RULE_NAMES if all(rule in lead.at_equal_size for lead in leads)]
    return _by_lead(findings, leads, {capitalised(words.rule_name(rule)): cell(rule) for rule in rules})


def levels(findings: Findings) -> Table:
    """Return what the return periods came to, where they are too many for a sentence."""
    rows = [
        [site, tier or "–", f"{years:.3g}", with_interval(level, lambda value: number(value, 4), signed=True)]
        for tier, site, years, level in findings.return_levels
    ]
    unit = findings.units and f" ({findings.units})"
    return Table(
        ["Site", "Tier", "Return period (years)", f"Level{unit}"], rows if len(rows) > 3 else []
    ).trimmed()


def networks(findings: Findings) -> Table:
    """Return the share of events that each named network warns of."""
    if findings.comparison is None:
        return NO_TABLE
    table = findings.comparison.isel({findings.comparison.dims[-1]: 1}).transpose("network", "lead")
    counted = table["counted"].values if "counted" in table.coords else [False] * table.sizes["lead"]
    headings = [
        f"Lead {span(lead, findings.in_hours)}, {'counted' if is_counted else 'by the model'}"
        for lead, is_counted in zip(table["lead"].values, counted, strict=True)
    ]
    rows = [
        [str(name), *map(percent, row)]
        for name, row in zip(table["network"].values, table.values, strict=True)
    ]
    return Table(["Network", *headings], rows)


def largest(findings: Findings, events: Sequence[Event]) -> Table:
    """Return each event's site and height, and what each tier and lead made of it."""

    def row(event: Event) -> list[str]:
        peak = event.lead.history["time"].values[event.peak]
        alarms = [lead for lead in findings.leads if lead.alarm.site == event.lead.alarm.site]
        when = event.when if event.lead.daily else formats.moment(peak)
        return [when, event.site, formats.amount(event.height, findings.units), *map(event.outcome, alarms)]

    when = "Day" if findings.main.daily else "Peak (UTC)" if findings.fitted else "Time of the peak"
    alarms = [capitalised(words.label(findings, group[0], site=False)) for group in findings.groups]
    return Table([when, "Site", capitalised(findings.quantity), *alarms], list(map(row, events)))


def closing(findings: Findings) -> Table:
    """Return the order in which closing sensors would cost least."""
    if (table := findings.closing) is None:
        return NO_TABLE
    now, digits = table.attrs["detection"], int(table.attrs["basis"] == "model")
    rows = [("(none yet)", now, now.error), *table[["detection", "error"]].itertuples()]
    cells = [
        [str(name), f"{left:.{digits}%} ± {max(100 * Z95 * error, 0.1**digits):.{digits}f}"]
        for name, left, error in rows
    ]
    return Table(
        ["Close, in this order", f"{'Episodes' if findings.main.alarm.span else 'Events'} then warned of"],
        cells,
    )


def sites(summary: pd.DataFrame | None) -> Table:
    """Return each series' period, gaps and faults."""

    def cells(row: Any) -> list[str]:
        if not row.valid:
            return [str(row.Index), "no readings", "–", "100%", "0"]
        step = formats.step(row.step)
        broken = f"{row.broken:,}{row.worst_week and f', most in the week from {row.worst_week}'}"
        return [
            str(row.Index),
            f"{row.first:%Y-%m-%d} to {row.last:%Y-%m-%d}",
            step,
            percent(row.missing),
            broken,
        ]

    rows = [] if summary is None else [cells(row) for row in summary.itertuples()]
    return Table(["Site", "Period", "Reads every", "Missing", "Set aside as broken"], rows)

"""Which figures a study's report has, and what their captions say."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from matplotlib.axes import Axes

from fieldalarm import plots
from fieldalarm.plots import fans, style
from fieldalarm.plots.curves import against_false_warnings
from fieldalarm.plots.sites import site_map
from fieldalarm.report import formats, words
from fieldalarm.report.events import Event
from fieldalarm.report.figures import Drawing
from fieldalarm.report.findings import Findings, Lead
from fieldalarm.warning.alarm import task_of

_MOST_CURVES = 6


def events(found: Sequence[Event], opening: str = "") -> list[Drawing]:
    """Return each event beside the forecast that warned of it, or should have."""
    return [Drawing(opening + story(event), partial(_draw_event, event)) for event in found]


def story(event: Event) -> str:
    """Return what happened, what each tier made of it, and which forecast is shown."""
    tiers = [each for each in event.findings.ladder(event.lead) if event.seen_by(each) is not None]
    names = [f"{each.alarm.tier or 'alarm'}:" for each in tiers]
    outcomes = [
        f"{formats.capitalised(name)} {event.outcome(each)}." for name, each in zip(names, tiers, strict=True)
    ]
    moment = "at the first warning" if event.warned else "when a warning was due"
    return f"{event.title}. {' '.join(outcomes)} The fan is the forecast {moment}."


def _draw_event(event: Event, ax: Axes) -> None:
    """Draw an event's fan chart, with a strip beneath for each tier that shows when its alarm was on."""
    findings, rows = event.findings, slice(event.shown.start, event.shown.stop)
    fans.draw(event.fan(), ax, findings.quantity)
    time, tiers = event.lead.history["time"].values, findings.ladder(event.lead)
    low, high = ax.get_ylim()
    ax.set_ylim(low - 0.07 * len(tiers) * (high - low), high + 0.08 * (high - low))
    half, across = (time[1] - time[0]) / 2, ax.get_xaxis_transform()
    edges = np.column_stack([time[rows] - half, time[rows] + half]).ravel()
    for grade, lead in enumerate(tiers):
        if (on := np.repeat(lead.history["alarm"].values[rows], 2)).any():
            bottom, label = 0.015 + 0.05 * grade, style.plain(f"{lead.alarm.tier or 'alarm'} on", 24)
            colour = alarm_colour(findings, lead)
            ax.fill_between(
                edges, bottom, bottom + 0.04, on, color=colour, lw=0, transform=across, label=label
            )
    what = f"{event.lead.alarm.tier or ''} warning".strip() if event.warned else "no warning"
    look: dict = {"textcoords": "offset points", "fontweight": "bold", "path_effects": style.HALO}
    ax.annotate(
        style.plain(what, 20),
        (time[event.issued], 1),
        (-4, -2),
        ("data", "axes fraction"),
        ha="right",
        va="top",
        size="small",
        **look,
    )
    if event.peak in event.shown:
        height = style.plain(formats.amount(event.height, findings.units))
        side = "right" if event.peak > event.shown[int(0.8 * len(event.shown))] else "center"
        ax.plot(time[event.peak], event.height, "o", color=style.INK, markersize=5)
        ax.annotate(height, (time[event.peak], event.height), (0, 6), ha=side, **look)
    style.legend(ax, columns=9)


def alarm_colour(findings: Findings, lead: Lead) -> str:
    """Return the colour of an alarm's tier, or that of any alarm if there are no tiers."""
    tiers = list(findings.subjects)
    return (
        style.tier_colour(tier, tiers.index(tier), len(tiers)) if (tier := lead.alarm.tier) else style.ALARM
    )


def network(findings: Findings) -> list[Drawing]:
    """Return the network's map, or the share warned of at each site where each has its own warning."""
    alarm, group = findings.main.alarm, findings.group(findings.main)
    if not any(site.placed for site in task_of(alarm).sites):
        return []
    counted = {
        task_of(each.alarm).target_sites[0]: each.verification for each in group if each.verification.events
    }
    if len(group) > 1 and any(site.placed for site in counted):
        shares = {site: float(counts.detection) for site, counts in counted.items()}
        caption = f"The share of events warned of at each site that had any ({words.label(findings, group[0], False)})."
        return [Drawing(caption, partial(site_map, shares, "share warned of", shares=True), is_map=True)]
    return [
        Drawing("The sensors, and the targets that they warn of.", partial(plots.network, alarm), is_map=True)
    ]


def placement(findings: Findings) -> list[Drawing]:
    """Return the best network, and what each new sensor adds."""
    if (best := findings.placement) is None:
        return []
    found = [Drawing("Detection by the number of new sensors.", partial(plots.curve, best.by_count))]
    if findings.fitted and any(site.placed for site in task_of(best.alarm).sites):
        found.insert(
            0, Drawing("The best network, by the model.", partial(plots.network, best.alarm), is_map=True)
        )
    return found


def worth(findings: Findings) -> list[Drawing]:
    """Return what each sensor is worth."""
    if (table := findings.worth) is None or table.empty:
        return []
    basis = "counted on the record" if table.attrs["basis"] == "record" else "by the model"
    caption = f"What each sensor is worth, {basis}, {words.equal_terms(findings)}."
    return [Drawing(f"{caption} Neighbours can stand in for each other.", partial(plots.worth, table))]


def region(findings: Findings) -> list[Drawing]:
    """Return the alarm region. Where the level moves, it is for the time of the highest score."""
    lead, time, caption = findings.main, None, "The alarm is on in the orange region."
    alarm, many = lead.alarm, len(lead.alarm.readings) > 2
    if task_of(alarm).counted and many:  # two readings of many say little of whole paths
        return []
    # One target's forecast plane is the same at all times.
    if not (many and len(alarm.catastrophe.sites) == 1 and alarm.timing == "entry"):
        caption += " This is a slice through the two readings that say most." * many
        if findings.fitted:
            time = lead.history["time"].values[np.nanargmax(lead.history["score"].values)]
            mover = "the tide" if findings.tidal else "the hour and the season"
            caption += f" It moves with {mover}, and this is for {formats.moment(time)} UTC."
    if alarm.timing == "entry":
        caption += " It warns of a start, so it is off again where the catastrophe would have begun already."
    return [Drawing(caption, partial(plots.region, alarm, time=time))]


def _judged(findings: Findings, leads: Sequence[Lead]) -> list[Lead]:
    """Return those of some alarms that saw events, at the main alarm's site if each has its own."""
    site = findings.main.alarm.site
    seen = [
        lead for lead in leads if lead.verification.events and lead.alarm.size > 0 and lead.alarm.site == site
    ]
    return seen[:_MOST_CURVES]


def trade_offs(findings: Findings) -> list[Drawing]:
    """Return detection against time in alarm, for each single lead."""
    found = []
    for lead in _judged(findings, findings.single_leads):
        curves = {
            words.rule_name(str(rule)): lead.trade_off.sel(rule=rule)
            for rule in lead.trade_off["rule"].values
        }
        name = formats.capitalised(words.label(findings, lead))
        caption = f"{name}, with 95% bands. The line marks the planned time in alarm."
        found.append(Drawing(caption, partial(plots.trade_off, curves, size=float(lead.alarm.size))))
    return found


def warning_curves(findings: Findings) -> list[Drawing]:
    """Return for each span the share of episodes warned of at every threshold, beside the simpler rules."""
    found = []
    for lead in _judged(findings, findings.spans):
        curves = {words.rule_name(rule): curve for rule, curve in findings.curves(lead).items()}
        own = lead.verification.false_alarms_a_year, lead.verification.detection
        caption = f"{formats.capitalised(words.label(findings, lead))}. The dot is the designed threshold."
        found.append(Drawing(caption, partial(against_false_warnings, curves, *own)))
    return found


def networks(findings: Findings) -> list[Drawing]:
    """Return the named networks, over the leads or, with one lead, over the sizes."""
    if (table := findings.comparison) is None:
        return []
    goal = table.dims[-1]  # at half, once and twice the study's own
    if table.sizes["lead"] == 1:
        table = table.isel(lead=0)
        along = (
            "share of time in alarm"
            if goal == "size"
            else f"false warnings {words.a_year(findings.in_hours)}"
        )
    else:
        table, along = table.isel({goal: 1}), "lead" + " (hours)" * findings.in_hours
    table = table.rename({table.dims[-1]: along})
    return [Drawing(f"Detection by {along.partition(' (')[0]}.", partial(plots.curve, table))]


def checks(findings: Findings) -> list[Drawing]:
    """Return the model beside the data that it was verified on."""
    tables = findings.main.diagnostics
    drawings = [
        (plots.reliability, tables.reliability, "Stated chances beside what then happened."),
        (
            plots.crossings,
            tables.crossings,
            "Rises through a range of levels, beside what the Gaussian model alone expects."
            + " The thresholds and chances are set on the record, and do not rest on this." * findings.fitted,
        ),
        (
            plots.correlations,
            tables.correlations,
            "Correlations between the sensors' anomalies." + " Lags are in hours." * findings.in_hours,
        ),
        (
            plots.normality,
            tables.errors,
            "Forecast errors. Ends that bend away from the line are heavy tails.",
        ),
    ]
    return [Drawing(caption, partial(plot, tables)) for plot, table, caption in drawings if len(table)]

"""The largest events of a study: where each was, how high it came, and what was forecast."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from fieldalarm.catastrophes.base import margin_of
from fieldalarm.catastrophes.means import DAY, running_means
from fieldalarm.plots.fans import Fan, forecast_fan
from fieldalarm.report import formats
from fieldalarm.report.findings import Findings, Lead
from fieldalarm.warning.alarm import task_of

MOST_EVENTS = 10

_LEADS_BACK, _MOST_LEADS_ON = 1.5, 7.0  # how much is shown before and after a forecast's time of issue


@dataclass(frozen=True)
class Event:
    """One catastrophe of a `lead`, over some `rows`, which came to its `height` at a `site` in the row `peak`."""

    findings: Findings
    lead: Lead
    rows: range
    peak: int
    site: str
    height: float

    @property
    def when(self) -> str:
        """Its day or, in a simulation, its time."""
        time = self.lead.history["time"].values[self.peak]
        if time.dtype.kind != "M":
            return f"time {formats.moment(time)}"
        # A local day's mean stands at its last step, which in UTC may lie in another day than its noon.
        return formats.day(time - np.timedelta64(12 if self.lead.daily else 0, "h"))

    @property
    def title(self) -> str:
        """Its site, height and day, in words."""
        mean = self.lead.alarm.catastrophe.mean_of
        kind = {None: "", DAY: " as the day's mean"}.get(mean)
        kind = f" as a mean over {formats.span(mean, self.findings.in_hours)}" if kind is None else kind
        height = formats.amount(self.height, self.findings.units)
        title = f"{self.site} reached {height}{kind} {'on' if self.findings.fitted else 'at'} {self.when}"
        # Notice counts to the start, which a late peak must not be taken for.
        if (rise := (self.peak - self.rows.start) * self.lead.spacing) > self.lead.alarm.lead:
            title += f", {formats.span(rise, self.findings.in_hours)} after the event began"
        return title

    def seen_by(self, lead: Lead) -> Any:
        """Return the largest of an alarm's own catastrophes that overlap this one, or None."""
        table, (starts, stops) = lead.verification.catastrophes, lead.event_rows
        during = table[(starts < self.rows.stop) & (stops > self.rows.start)]
        return max(during.itertuples(), key=lambda row: row.peak, default=None)

    def outcome(self, lead: Lead) -> str:
        """Return what an alarm made of it, in a few words."""
        if (seen := self.seen_by(lead)) is None:
            return "not reached"
        if pd.isna(seen.warning):
            start = lead.event_rows[0][seen.Index]
            on = lead.history["alarm"].values[max(start - round(lead.alarm.lead / lead.spacing), 0) : start]
            if lead.daily or not on.any():
                return "missed"
            notice = formats.span((len(on) - on.argmax()) * lead.spacing, self.findings.in_hours)
            return f"too late, only {notice} ahead"
        ahead = "" if lead.daily else f" {formats.span(seen.warning, self.findings.in_hours)} ahead"
        return f"warned{ahead}{'' if seen.caught_within_tolerance else ', late'}"

    @property
    def warned(self) -> bool:
        """Whether its own alarm came on before it."""
        return not math.isnan(self.seen_by(self.lead).warning)

    @property
    def issued(self) -> int:
        """The row of its first warning or, if it had none, the last at which one would have been in time."""
        alarm, notice = self.lead.alarm, self.seen_by(self.lead).warning
        if not self.warned:
            notice = alarm.span[0] if alarm.span and not self.lead.daily else alarm.lead
        return max(self.rows.start - max(round(notice / self.lead.spacing), 1), 0)

    @property
    def shown(self) -> range:
        """The rows that tell its story, from well before the forecast until after the peak if that is near."""
        steps, issued = max(self.lead.alarm.lead / self.lead.spacing, 6), self.issued
        end = min(max(self.peak + steps / 2, issued + 1.25 * steps), issued + _MOST_LEADS_ON * steps)
        last = min(math.ceil(end) + 1, self.lead.history.sizes["time"])
        return range(max(issued - math.ceil(_LEADS_BACK * steps), 0), last)

    def fan(self) -> Fan:
        """Return the forecast at its site as it was `issued`, with every tier's level."""
        tiers = [each.alarm for each in self.findings.ladder(self.lead)]
        return forecast_fan(tiers, self.lead.hindcast.observations, self.issued, self.site, self.shown)


def largest_events(findings: Findings) -> list[Event]:
    """Return the main alarm's events that went furthest past their level. One at several sites is listed once."""
    candidates = [
        (depth, lead, range(start, stop))
        for lead in findings.group(findings.main)
        for depth, start, stop in zip(lead.verification.catastrophes["peak"], *lead.event_rows, strict=True)
    ]
    found: list[Event] = []
    for _, lead, rows in sorted(candidates, key=lambda candidate: -candidate[0]):
        if not any(rows.start < each.rows.stop and each.rows.start < rows.stop for each in found):
            found.append(_event(findings, lead, rows))
        if len(found) == MOST_EVENTS:
            break
    return found


def _event(findings: Findings, lead: Lead, rows: range) -> Event:
    observations, catastrophe = lead.hindcast.observations, lead.alarm.catastrophe
    peak, steps = rows[int(observations.margins[rows].argmax())], task_of(lead.alarm).event.averaged
    values = running_means(observations.targets[max(peak + 1 - steps, 0) : peak + 1], steps)[-1]
    # The site is the one that is furthest past its own level or, where no site decides alone, the highest.
    alone = margin_of(catastrophe, np.where(np.eye(len(values), dtype=bool), values, np.nan))
    target = alone.argmax() if alone.max() >= 0 else np.nanargmax(values)
    return Event(findings, lead, rows, peak, catastrophe.sites[target].name, float(values[target]))

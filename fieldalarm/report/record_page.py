"""The page that describes a record."""

import calendar
import math
import warnings
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from fieldalarm import plots
from fieldalarm.analysis.peaks import Events
from fieldalarm.core.errors import FieldAlarmWarning
from fieldalarm.core.times import HOURS_A_YEAR, hours_of
from fieldalarm.plots import records, style
from fieldalarm.plots.sites import site_map
from fieldalarm.report import formats
from fieldalarm.report.description import Analysis, Description
from fieldalarm.report.figures import Drawing
from fieldalarm.report.formats import amount, capitalised, counted, day, percent
from fieldalarm.report.headline import KeyFigure
from fieldalarm.report.page import render
from fieldalarm.report.tables import Table

_DAYS_AROUND = pd.Timedelta(days=3)


def record_page(found: Description, study_name: str) -> str:
    """Return the whole page."""
    first, last = found.summary["first"].min(), found.summary["last"].max()
    what = "readings" if found.quantity == "value" else found.quantity
    return render(
        "record.html.jinja",
        found=found,
        study_name=study_name,
        heading=f"{capitalised(what)} at {counted(len(found.sites), 'site')}, {day(first)} to {day(last)}",
        key_figures=_key_figures(found, (last - first) / pd.Timedelta(hours=1)),
        overview=_overview(found),
        parts=found.analysis and Parts(found, found.analysis),
    )


def _key_figures(found: Description, hours: float) -> list[KeyFigure]:
    summary, years = found.summary, hours / HOURS_A_YEAR
    step = summary["step"].dropna().quantile(0.5)
    every = "" if pd.isna(step) else f"most sites read every {formats.step(step).removeprefix('1 ')}"
    figures = [
        KeyFigure(
            formats.rough(years if years >= 1 else hours / 24), "years" if years >= 1 else "days", every
        ),
        KeyFigure(
            percent(summary["missing"].median()),
            "missing at a typical site",
            f"{percent(summary['missing'].max())} at the worst",
        ),
    ]
    if found.analysis is not None:
        values, broken = found.analysis.table["value"], int(summary["broken"].sum())
        share = percent(broken / (broken + int(values.count())))
        highest = values.isel(values.argmax(...))
        where = f"{highest['site'].item()}, {day(highest['time'].values)}"
        figures.append(KeyFigure(f"{broken:,}", "readings look faulty", f"{share} of those checked"))
        figures.append(KeyFigure(amount(float(highest), found.units), "highest sound reading", where))
    return figures


def _overview(found: Description) -> list[Drawing]:
    drawings = []
    if any(site.placed for site in found.sites):
        shares = {site: 1 - found.summary["missing"][site.name] for site in found.sites}
        caption = "The sites, with the share of steps that each read between its first reading and its last."
        drawings.append(Drawing(caption, partial(site_map, shares, "share read", shares=True), is_map=True))
    if found.analysis is not None:
        table = found.analysis.table
        rows = table.sizes["site"] * (table.sizes["site"] <= records.MOST_NAMES)
        drawings.append(
            Drawing(
                "When each site was read. Gaps are white.",
                partial(records.availability, table),
                height=1 + 0.135 * rows,
            )
        )
    return drawings


class Parts:
    """The figures and tables of a record that could be analysed. The figures are for the proposed target."""

    def __init__(self, found: Description, analysis: Analysis) -> None:
        self._found, self._analysis, self.proposal = found, analysis, analysis.proposal
        self._values, self._anomalies = (
            pd.DataFrame(analysis.table[name].to_pandas()) for name in ("value", "anomaly")
        )
        self._target = self._values[self.proposal.target]
        self._axis = style.with_units(found.quantity, found.units)
        self.tidal = found.kind == "sea level"

    def _amount(self, value: float) -> str:
        return amount(value, self._found.units)

    def _local(self, series: pd.Series) -> pd.Series:
        return series.tz_localize("UTC").tz_convert(self._found.zone)

    def cycles(self) -> list[Drawing]:
        """Return the tide and the surge around the highest reading, or the daily cycle, and the yearly one."""
        name, drawings = self.proposal.target, []
        series, what, axis = self._target, "readings", self._axis
        if self.tidal:
            series, what, axis = self._anomalies[name], "surge", style.with_units("surge", self._found.units)
            near = slice(self._target.idxmax() - _DAYS_AROUND, self._target.idxmax() + _DAYS_AROUND)
            plot = partial(records.tide_and_surge, self._target[near], series[near], self._axis)
            drawings.append(Drawing(f"The tide and the surge at {name}, around its highest reading.", plot))
        elif self._analysis.step <= 6:
            plot = partial(records.cycle, self._local(series), "hour", axis)
            drawings.append(Drawing(f"The readings at {name}, by the hour.", plot))
        if series.dropna().index.month.nunique() > 2:
            drawings.append(
                Drawing(f"The {what} at {name}, by the month.", partial(records.cycle, series, "month", axis))
            )
        return drawings

    def cycle_table(self) -> Table:
        """Return each site's tide and surge, or its usual reading and when that is highest."""
        rows = []
        for name, values in self._values.items():
            values, surge = values.dropna(), self._anomalies[name]
            if self.tidal:
                tide = values - surge
                cells = list(
                    map(self._amount, [values.mean(), tide.min(), tide.max(), surge.std(), surge.max()])
                )
            else:
                local = pd.DatetimeIndex(self._local(values).index)
                hour, month = (values.groupby(by).median() for by in (local.hour, local.month))
                cells = [self._amount(values.median()), f"{hour.idxmax():02}:00" if len(hour) > 1 else "–"]
                cells.append(calendar.month_name[month.idxmax()] if len(month) == 12 else "–")
            rows.append([str(name), *cells])
        if self.tidal:
            return Table(
                ["Site", "Mean level", "Lowest tide", "Highest tide", "Surge's deviation", "Largest surge"],
                rows,
            )
        return Table(
            ["Site", "Median", f"Highest hour ({self._found.zone})", "Highest month"], rows
        ).trimmed()

    def extremes(self) -> list[Drawing]:
        """Return the events above the proposed level, and the return levels."""
        name, level, series = self.proposal.target, self.proposal.level, self._target.dropna()
        peaks = series.iloc[Events(hours_of(series.index.to_numpy()), series.to_numpy()).peaks(level)]
        caption = (
            f"{name} passed {self._amount(level)} in {counted(len(peaks), 'event')}, each three days or more from the "
            f"next, and was above it for {percent((series > level).mean())} of the time."
        )
        drawings = [
            Drawing(
                caption,
                partial(records.exceedances, peaks, level, series.index.to_numpy()[[0, -1]], self._axis),
            )
        ]
        if self._analysis.return_levels.sel(site=name).notnull().any():
            caption = f"The level that {name} passes once in each period, on average."
            drawings.append(Drawing(caption, self._draw_return_levels))
        return drawings

    def _draw_return_levels(self, ax: Axes) -> None:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", FieldAlarmWarning)  # they are among the notices
            plots.return_levels(self._analysis.table["value"], ax, site=self.proposal.target)
        ax.set_ylabel(style.plain(self._axis))

    def extreme_table(self) -> Table:
        """Return each site's highest reading, and its return levels with their 95% intervals."""
        levels, rows = self._analysis.return_levels, []
        for name, values in self._values.items():
            own = levels.sel(site=name)
            cells = [
                "–"
                if math.isnan(level)
                else f"{self._amount(level)} ({self._bare(low)} to {self._bare(high)})"
                for level, low, high in zip(own.values, own["low"].values, own["high"].values, strict=True)
            ]
            rows.append([str(name), f"{self._amount(values.max())} on {values.idxmax():%Y-%m-%d}", *cells])
        names = {1 / 52: "a week", 1 / 12: "a month", 1: "a year"}
        periods = [f"Once in {names.get(years, f'{years:g} years')}" for years in levels["period"].values]
        return Table(["Site", "Highest", *periods], rows)

    def _bare(self, value: float) -> str:
        return self._amount(value).removesuffix(f" {self._found.units}")

    def arrivals(self) -> list[Drawing]:
        """Return a map of when each site sees a pattern, unless they all do within one step."""
        steps = dict(zip(self._values, self._analysis.lags.arrivals(), strict=True))
        hours = {
            site: steps[site.name] * self._analysis.step
            for site in self._found.sites
            if site.placed and np.isfinite(steps.get(site.name, np.nan))
        }
        if len(hours) < 2 or np.ptp(list(hours.values())) < self._analysis.step:
            return []
        caption = "When a rise usually comes to each site, from the lags between all pairs that are related."
        return [Drawing(caption, partial(site_map, hours, "hours after the first site"), is_map=True)]

    def leader_table(self) -> Table:
        """Return for each site the one that is most like it among those that come earlier."""
        lags, names, rows = self._analysis.lags, list(map(str, self._values)), []
        # A gauge leads only if it does so in every part of the record.
        likeness = np.where((lags.steps > 0) & (lags.least > 0), np.nan_to_num(lags.correlation), 0)
        for later in np.argsort(lags.arrivals(), kind="stable"):
            if likeness[pair := (likeness[:, later].argmax(), later)]:
                lag, least, most = (
                    each[pair] * self._analysis.step for each in (lags.steps, lags.least, lags.most)
                )
                by = formats.span(lag, True) + f" ({least:g} to {most:g})" * bool(least < most)
                rows.append([names[later], names[pair[0]], by, f"{likeness[pair]:.2f}"])
        return Table(["Site", "Is led by", "By", "Correlation"], rows)

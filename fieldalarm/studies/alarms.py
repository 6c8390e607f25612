"""A study's table [alarm]."""

from typing import Any

from fieldalarm.catastrophes.means import DAY, checked_mean
from fieldalarm.core.errors import InputError
from fieldalarm.core.times import lead_times, whole_steps
from fieldalarm.design.optimal import alarm_system
from fieldalarm.forecasting.daily import NAMED_DAYS
from fieldalarm.studies.keys import GOALS, Study
from fieldalarm.studies.source import Source
from fieldalarm.studies.tiers import Tier, tiers_of
from fieldalarm.warning.alarm import Alarm
from fieldalarm.warning.tiers import check_order


def check_alarm(study: Study) -> None:
    """Refuse what can be refused before the files are read."""
    tiers, table = tiers_of(study), study["alarm"]
    study.need("alarm", "lead", '"6h to 12h"' if "data" in study else "0.5")
    goals = table.keys() & GOALS
    if not goals and not all(tier.goal for tier in tiers):
        study.need("alarm", "size", "0.005, or in its place false_alarms_a_year = 5")
    for tier in tiers:
        with tier.at() if tier.goal else study.at("alarm"):
            if len(tier.goal or goals) > 1:
                raise InputError("Give only one of size, detection, cost_ratio and false_alarms_a_year.")
    daily = any(_mean_of(tier) == DAY for tier in tiers)
    with study.at("alarm", "lead"):
        if len(set(study.leads)) < len(study.leads):
            raise InputError("A lead is listed twice, or two spans end together. List each once.")
        if not daily and (
            named := [each.given for each in table["lead"] if str(each.given).lower() in NAMED_DAYS]
        ):
            raise InputError(
                f'{named[0]!r} is for the mean of a calendar day. Add mean_of = "day", or give hours.'
            )
        if step := table.get("step") or study["data"].get("step"):
            whole_steps(study.leads, step, "The lead")
    spans = daily or any(lead_times(each.given)[0] for each in table["lead"])
    for key in "tolerance", "timing":
        with study.at("alarm", key):
            if spans and table.get(key, "window") != "window":
                raise InputError("A span says itself when the catastrophe may come. Remove this key.")
    for key in "placement", "networks":
        with study.at(key):
            if daily and key in study:
                raise InputError(
                    'This needs a warning at every step. Study it with mean_of = "24h" and a span.'
                )


def _mean_of(tier: Tier) -> float | str | None:
    """Return a tier's ``mean_of``, or explain at its line what is wrong with it."""
    with tier.at("mean_of"):
        return checked_mean(tier.further.get("mean_of"))


def designed(study: Study, source: Source) -> tuple[Alarm, ...]:
    """Design an alarm for each lead, tier and, if the study asks for that, site."""
    table, tiers = study["alarm"], tiers_of(study)
    options = {key: value for key, value in table.items() if key not in ("lead", "tolerance", *GOALS)}
    usual = {key: table[key] for key in GOALS if key in table}
    if any(each.mean_of == DAY for each in source.tiers.values()):
        options["timezone"] = study.timezone
    catastrophe: Any = source.catastrophe
    if "tiers" in study:
        catastrophe = source.tiers
        usual = {key: {tier.name: (tier.goal or usual).get(key) for tier in tiers} for key in GOALS}
        with study.at("tiers"):
            check_order(catastrophe)
    with study.at("alarm"):
        leads = [each.given for each in table["lead"]]
        return alarm_system(source.model, catastrophe, source.sensors, leads=leads, **options, **usual)

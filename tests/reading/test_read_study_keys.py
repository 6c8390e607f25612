"""The keys of a study with data, tiers and outside forecasts: their forms, their limits, and any value at all."""

import collections
import re
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from studying import SPLIT, attempt, changed, gauges, write_record

import fieldalarm as fa
from fieldalarm.io import sources
from fieldalarm.io.reader import read_like, read_several
from fieldalarm.studies import fitted
from fieldalarm.studies.alarms import check_alarm
from fieldalarm.studies.keys import GOALS, TABLES, read_study

STUDY = f"""\
[data]
files = ["gauges.csv"]
sites = "sites.csv"
quantity = "sea level"
fit_until = {SPLIT}
forecasts = "model.csv"

[[tiers]]
name = "yellow"
any_above = {{ g3 = 2.0 }}

[[tiers]]
name = "red"
any_above = {{ g3 = 2.2 }}

[alarm]
lead = "2h to 4h"
false_alarms_a_year = 20
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder, record = tmp_path_factory.mktemp("keys"), gauges()
    write_record(folder, record)
    coming = record.sel(site="g3").to_series().iloc[6:]
    rows = pd.DataFrame({"issued": (coming.index - pd.Timedelta("1h")).floor("6h"), "value": coming})
    rows.to_csv(folder / "model.csv", date_format="%Y-%m-%dT%H:%MZ")
    return folder


@pytest.fixture(scope="module")
def model():
    return fa.fit(gauges(), quantity="sea level", until=SPLIT)


def with_key(study, heading, key, value):
    """The study with a key under the last table of a name, in place of any like it there."""
    before, _, rest = study.rpartition(f"{heading}\n")
    own, mark, after = rest.partition("\n[")
    rivals = "|".join(GOALS) if key in GOALS else key
    return f"{before}{heading}\n{key} = {value}\n{re.sub(rf'(?m)^({rivals}) =.*', '', own)}{mark}{after}"


@pytest.mark.parametrize(
    ("key", "value", "wanted"),
    [
        ("good_flags", '[1, "A"]', "1, A"),
        ("missing", "-999.9", "-999.9"),
        ("sheet", "2023", "2023"),
        ("separator", r'"\t"', "\t"),
        ("format", '"ZRXP"', "zrxp"),
    ],
)
def test_an_option_may_be_written_as_toml_invites(tmp_path, key, value, wanted):
    (tmp_path / "study.toml").write_text(with_key(STUDY, "[data]", key, value))
    assert read_study(tmp_path / "study.toml")["data"][key] == wanted


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("[alarm]", 7 * '[[tiers]]\nname = "more"\n' + "[alarm]", "at most 8 tiers, not 9"),
        ('"2h to 4h"', '"1h to 2600h"', "line 17, [alarm] lead: Targets times the steps"),
        ('"red"', '"red"\nmean_of = "2600h"', "must not pass 2,500"),
        ("lead =", "issued_at = {}\nlead =", "line 17, [alarm] issued_at"),
        ('"2h to 4h"', "1e-300", "shorter than a second"),
        ("model.csv", "absent.csv", "line 6, [data] forecasts: There is no file"),
        ('forecasts = "model.csv"', 'forecast_delay = "2h"', "Give forecasts too"),
        ("forecasts =", 'forecast_delay = "-2h"\nforecasts =', "line 6, [data] forecast_delay"),
        ("forecasts =", 'format = "csv"\nforecasts =', "line 6, [data] format"),
    ],
    ids=lambda value: value[-20:],
)
def test_what_is_past_a_limit_is_refused_before_the_fit(folder, old, new, message):
    with mock.patch.object(fitted, "fit", side_effect=AssertionError("The fit was started.")):
        said = attempt(folder, changed(changed(STUDY, SPLIT, "2019-01-10"), old, new))
    assert said.status == 2 and message in said.err


def test_covariates_come_from_one_parsing_of_each_file(tmp_path):
    for site in "Park", "Lane":
        rows = "".join(f"13.01.2024 0{hour}:00;{hour + len(site)};-999;{hour},5\n" for hour in range(4))
        (tmp_path / f"{site}.csv").write_text(
            f"time;O3 (ppb);NO2 (ppb);wind (m/s)\n{rows}14.01.2024 00:00;1;2;3"
        )
    with mock.patch.object(sources, "split", wraps=sources.split) as split:
        record, others = read_several(tmp_path, ["NO2", "wind"], variable="O3")
    assert set(collections.Counter(call.args[1] for call in split.call_args_list).values()) == {1}
    assert others["wind"].sel(site="Park").values.tolist() == [0.5, 1.5, 2.5, 3.5, 3]
    assert np.isnan(others["NO2"][0]).all()
    for name, found in {"O3": record, **others}.items():
        assert found.identical(read_like(tmp_path, variable=name))


_DATA_KEYS = [key for key in TABLES["data"] if key not in ("files", "sites")]
_NEW = [("[data]", key) for key in ("forecasts", "forecast_delay", "scale", "covariates", "refit")]
_NEW += [("[[tiers]]", key) for key in ("name", "any_above", "mean_of", *GOALS)]
_NEW += [("[alarm]", key) for key in TABLES["alarm"]]
PLACES = [("[data]", key) for key in _DATA_KEYS] + 2 * _NEW
SCALARS = [
    *("true", "nan", "inf", "0", "-1", "2", "0.5", "1e-300", "1e12", "2021-01-01", "16:00:00", "[]", "{}"),
    *(
        f'"{text}"'
        for text in (
            *(
                "",
                "*",
                "g3",
                "time",
                "raw",
                "table",
                "tab",
                "%Y-%m-%d",
                "g3 = 1",
                "UTC+8",
                r"\u0000",
                "<b>/..",
            ),
            *("3h", "-3h", "0h", "90min", "9999999999 days", "day", "tomorrow", "16:00", "25:00"),
            *(
                "1h to 3h",
                "3h to 1h",
                "0 to 2",
                "1h to",
                "1 to 99999999999 days",
                "1 year",
                "0 years",
                "99999 years",
            ),
        )
    ),
]
VALUES = st.recursive(
    st.sampled_from(SCALARS),
    lambda parts: (
        st.lists(parts, min_size=1, max_size=2).map(lambda items: f"[{', '.join(items)}]")
        | st.tuples(st.sampled_from(["g3", '"*"']), parts).map(lambda pair: "{{ {} = {} }}".format(*pair))
    ),
    max_leaves=2,
)


@pytest.mark.slow
@settings(max_examples=80)
@given(st.sampled_from(PLACES), VALUES)
def test_any_value_gives_only_our_errors_up_to_the_design(folder, model, place, value):
    file = folder / "fuzz.toml"
    file.write_text(with_key(STUDY, *place, value))
    try:
        check_alarm(study := read_study(file))
        with mock.patch.object(fitted, "fit", return_value=model):
            fitted.fitted(study)
    except fa.FieldAlarmError as error:
        assert str(file) in str(error)


@pytest.mark.slow
@settings(max_examples=40)
@given(st.sampled_from(_NEW), VALUES)
def test_any_value_gives_a_result_or_one_message(folder, place, value):
    said = attempt(folder, with_key(STUDY, *place, value))
    assert said.status == 0 or (said.status == 2 and "study.toml" in said.err), said.err

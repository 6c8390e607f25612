"""A new kind of forecaster needs one class and one entry in the list."""

from dataclasses import dataclass

import numpy as np
import pytest
from examples import coast, hours
from scipy import special

import fieldalarm as fa
from fieldalarm.forecasting import FORECASTERS, Forecaster
from fieldalarm.forecasting.fitted_model import preprocessor_of
from fieldalarm.gaussian.laws import Law
from fieldalarm.warning.alarm import criterion_of

SPLIT = hours(2401)[-1]


@dataclass(frozen=True, eq=False)
class Persistence(Forecaster):
    """The target's present anomaly lasts, give or take the error that this had in the fitting record."""

    error: float

    @classmethod
    def fit(cls, observations, rows):
        anomaly = observations.table["anomaly"].sel(site="g3").values[rows.start : rows.stop]
        return cls(float(np.nanstd(anomaly[2:] - anomaly[:-2])))

    def forecast(self, inputs):
        now = np.nan_to_num(inputs.anomalies[:, [each.name for each in inputs.task.readings].index("g3")])
        return Law(inputs.means + now[:, None], self.error**2 * np.eye(len(inputs.task.outcomes)))


@pytest.mark.slow
def test_a_toy_forecaster_is_calibrated_run_watched_and_stored(monkeypatch, tmp_path):
    monkeypatch.setattr("fieldalarm.design.calibration.FORECASTERS", {"Toy": Persistence, **FORECASTERS})
    record = coast(4, 3000)
    model = fa.fit(record, quantity="sea level", until=SPLIT)
    designed = fa.optimal_alarm(
        model, fa.AnyAbove({"g3": 2.0}), model.sensors, lead=2, size=0.05, timing="inside"
    )
    fa.save(fa.calibrate(designed, record), tmp_path / "alarm.json")
    alarm = fa.load(tmp_path / "alarm.json")
    criterion, scores = criterion_of(alarm), fa.run(alarm, record)["score"].values

    tide = preprocessor_of(model).means_at([fa.Probe(fa.Site("g3"))], hours(3002))[:, 0]
    persisted = record.sel(site="g3").values - tide[:-2] + tide[2:]
    expected = criterion.score(special.log_ndtr((persisted - 2.0) / criterion.forecaster.error))
    np.testing.assert_allclose(scores, expected, rtol=1e-6, atol=1e-12)
    assert fa.verify(alarm, record, end=SPLIT).size == pytest.approx(0.05, abs=0.002)
    watch = fa.Watch(alarm)
    live = [watch.update(time, row.to_dict())[0].score for time, row in record[:50].to_pandas().iterrows()]
    np.testing.assert_allclose(live, scores[:50], rtol=1e-9)

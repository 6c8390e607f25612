"""Forecasters, which give the law of the targets' coming values, and the inputs that they are given."""

from fieldalarm.forecasting.driver_regression import DriverRegression
from fieldalarm.forecasting.forecaster import Forecaster, GaussianForecaster
from fieldalarm.forecasting.learned_correction import LearnedCorrection
from fieldalarm.forecasting.linear_correction import LinearCorrection

#: Every kind of forecaster, under its name in stored files. `calibrate` takes the first that can be fitted.
FORECASTERS: dict[str, type[Forecaster]] = {
    "Learned": LearnedCorrection,
    "DriverRegression": DriverRegression,
    "Gaussian": GaussianForecaster,
    "Refinement": LinearCorrection,
}

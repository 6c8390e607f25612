"""Models: the covariance between probes, and a spectrum to simulate from."""

from fieldalarm.models.autoregression import Autoregression
from fieldalarm.models.base import Model, Sum
from fieldalarm.models.field import Field, fields_of
from fieldalarm.models.gaussian_field import GaussianField
from fieldalarm.models.local import LocalTerm
from fieldalarm.models.matern_field import MaternField
from fieldalarm.models.state_space import StateSpace

__all__ = [
    "Autoregression",
    "Field",
    "GaussianField",
    "LocalTerm",
    "MaternField",
    "Model",
    "StateSpace",
    "Sum",
    "fields_of",
]

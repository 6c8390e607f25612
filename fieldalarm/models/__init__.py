"""Models: the covariance between probes, and a spectrum to simulate from."""

from fieldalarm.models.autoregression import Autoregression as Autoregression
from fieldalarm.models.base import Model as Model
from fieldalarm.models.base import Sum as Sum
from fieldalarm.models.field import Field as Field
from fieldalarm.models.field import fields_of as fields_of
from fieldalarm.models.gaussian_field import GaussianField as GaussianField
from fieldalarm.models.local import LocalTerm as LocalTerm
from fieldalarm.models.matern_field import MaternField as MaternField
from fieldalarm.models.state_space import StateSpace as StateSpace

"""Gaussian laws in batches, and the factors of their covariances."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fieldalarm.core.arrays import Flags, Floats, Integers
from fieldalarm.core.errors import InputError


class Law(NamedTuple):
    """Gaussian laws, one for each row of `mean`.

    They share one covariance, or have one each, or (for integrals only) one for each equal run of rows.
    """

    mean: Floats
    covariance: Floats

    def rows(self, index: slice | Integers | Flags) -> "Law":
        """Some of the laws."""
        return Law(self.mean[index], self.covariance[index] if self.covariance.ndim == 3 else self.covariance)

    def columns(self, index: slice) -> "Law":
        """The laws of some of the variables."""
        return Law(self.mean[:, index], self.covariance[..., index, index])

    def blocks(self, size: int) -> Iterator["Law"]:
        """The laws in batches of about `size`."""
        run = len(self.mean) // max(len(self.covariance), 1) if self.covariance.ndim == 3 else 1
        count = max(size // max(run, 1), 1)
        for start in range(0, len(self.mean) // max(run, 1), count):
            shared = self.covariance[start : start + count] if self.covariance.ndim == 3 else self.covariance
            yield Law(self.mean[start * run : (start + count) * run], shared)

    def row_by_row(self) -> "Law":
        """Return the same laws, with a covariance that runs of rows share repeated for each row."""
        if self.covariance.ndim == 2 or len(self.covariance) == len(self.mean):
            return self
        return Law(self.mean, np.repeat(self.covariance, len(self.mean) // len(self.covariance), axis=0))

    def factor(self, forms: Floats) -> Floats:
        """The Cholesky factor of these linear forms' covariance: one for all rows, or one for each."""
        factor = cholesky(forms @ self.covariance @ forms.T)
        if factor.ndim == 2 or len(factor) == len(self.mean):
            return factor
        return factor[0] if len(factor) == 1 else np.repeat(factor, len(self.mean) // len(factor), axis=0)

    @property
    def deviation(self) -> Floats:
        """The standard deviation of each variable."""
        return np.sqrt(np.diagonal(self.covariance, axis1=-2, axis2=-1))


def cholesky(covariance: Floats) -> Floats:
    """Return the lower Cholesky factor, or raise an error that says the model is not positive definite."""
    try:
        return np.linalg.cholesky(covariance)
    except np.linalg.LinAlgError:
        raise InputError(
            "The model's covariance is not positive definite at these sites and times. Check its formula."
        ) from None


def square_root(covariance: Floats) -> Floats:
    """The symmetric square root of covariances that may be singular. Rounding below zero counts as zero."""
    values, vectors = np.linalg.eigh(covariance)
    return (vectors * np.sqrt(np.maximum(values, 0))[..., None, :]) @ np.conj(vectors.mT)

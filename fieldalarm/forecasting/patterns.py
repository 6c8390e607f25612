"""A variable at many sites, reduced to a few spatial patterns so that it does not multiply a model's size."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from fieldalarm.core.arrays import Floats, mean_of_known
from fieldalarm.core.values import Value, set_arrays

_MOST_ROWS = 20_000


@dataclass(frozen=True, eq=False)
class Patterns(Value):
    """The network's mean, the leading principal components of the departures from it, and the targets' own.

    `centres` and `spreads` standardise each of the `sites`, and `loadings` are by site and component. `own` has
    the index of each target among the sites, or -1, and is empty if no target's departure is of use.
    """

    sites: tuple[str, ...]
    centres: Floats
    spreads: Floats
    loadings: Floats
    own: tuple[int, ...]

    def __post_init__(self) -> None:
        set_arrays(self, "centres", "spreads", "loadings")

    @classmethod
    def fit(cls, sites: Sequence[str], values: Floats, targets: Sequence[str], least: float) -> Self | None:
        """Fit values (..., site), keeping up to three components that each have the `least` share of the variance."""
        rows = values.reshape(-1, len(sites))
        rows = rows[:: len(rows) // _MOST_ROWS | 1].astype(float)
        centres = np.nan_to_num(mean_of_known(rows, 0))
        spreads = np.sqrt(mean_of_known((rows - centres) ** 2, 0))
        if not (varies := spreads > 1e-9 * np.abs(centres)).any():
            return None
        spreads = np.where(varies, spreads, np.nan)
        mean, departures = _split((rows - centres) / spreads)
        variances, axes = np.linalg.eigh(departures.T @ departures / np.isfinite(mean).sum() / varies.sum())
        loadings = axes[:, variances > least][:, :-4:-1]
        own = [list(sites).index(name) if name in sites else -1 for name in targets]
        return cls(
            tuple(sites), centres, spreads, loadings, tuple(own) if varies.sum() > 1 and max(own) >= 0 else ()
        )

    def reduced(self, values: Floats) -> Floats:
        """Return the mean, the components and the own departures of values (..., site). With none, all are NaN."""
        mean, departures = _split((values - self.centres) / self.spreads)
        own = departures[..., self.own] * np.greater_equal(self.own, 0)
        return np.concatenate([mean, departures @ self.loadings, own], axis=-1) + 0 * mean

    def by_target(self, table: Floats, targets: int) -> Floats:
        """Return features (row, kind, column of `reduced`) by row and target, each with only its own departure."""
        count = table.shape[2] - len(self.own)
        shared = table[..., :count].mT.reshape(len(table), 1, -1)
        shared = np.broadcast_to(shared, (len(table), targets, shared.shape[2]))
        return np.concatenate([shared, table[..., count:].mT], axis=-1) if self.own else shared


#: What a driver holds while its values are gathered for a fit.
UNFITTED = Patterns((), np.empty(0), np.empty(0), np.empty((0, 0)), ())


def _split(standardised: Floats) -> tuple[Floats, Floats]:
    """Return the mean over the sites and each site's departure from it, which is zero for one that is missing."""
    mean = mean_of_known(standardised, -1)[..., None]
    return mean, np.nan_to_num(standardised - mean)

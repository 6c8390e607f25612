"""The share of episodes that a score warns of, at equal numbers of false warnings.

It is the mean over three thresholds: those that give a quarter, a half and one false warning for each episode.
Counts are kept by blocks of time, which a bootstrap then resamples.
"""

import numpy as np

from fieldalarm.verification.episodes import Episodes

FALSE_FOR_EACH_EPISODE = (0.25, 0.5, 1.0)
BLOCK = 14 * 24  # steps
_SHARES_ON = np.geomspace(2e-4, 0.6, 120)
_DRAWS = 1000


def counts(score: np.ndarray, readings: np.ndarray, level: float, least: int, most: int) -> np.ndarray:
    """Return the episodes, those warned of and the false warnings, each by falling threshold and by block."""
    episodes = Episodes(np.nan_to_num(readings - level, nan=-np.inf), least, most)
    found = []
    for threshold in np.nanquantile(score, 1 - _SHARES_ON):
        warned, warnings = (
            ~np.isnan(episodes.notices(score > threshold)),
            episodes.warnings(score > threshold),
        )
        starts = episodes.starts[episodes.timed], episodes.starts[episodes.timed & warned]
        rows = *starts, warnings.issued[warnings.false]
        found.append([np.bincount(each // BLOCK, minlength=len(score) // BLOCK + 1) for each in rows])
    return np.moveaxis(found, 1, 0)


def shares(counted: np.ndarray) -> np.ndarray:
    """Return the share warned of, followed by its value in each of some resamplings, which are always the same."""
    blocks = counted.shape[-1]
    draws = np.random.default_rng(0).multinomial(blocks, np.full(blocks, 1 / blocks), _DRAWS)
    episodes, warned, false = (counted @ np.vstack([np.ones(blocks), draws]).T).mT
    false = np.maximum.accumulate(false / episodes.clip(1), axis=1) + 1e-9 * np.arange(len(_SHARES_ON))
    curves = zip(false, warned / episodes.clip(1), strict=True)
    return np.array([np.interp(FALSE_FOR_EACH_EPISODE, *curve, left=0).mean() for curve in curves])

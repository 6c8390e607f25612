"""Measure how well `fit_field` recovers the papers' field from cubes of 80 by 80 by 160."""

import time

import numpy as np
from validate import FIELD

import fieldalarm as fa

SEEDS = range(100, 108)


def main() -> None:
    print("spacing  noise  error in the moments, as a share of the largest: median, worst  seconds")
    for spacing, noise in (0.5, 0), (0.25, 0), (0.25, 0.3):
        axis, errors, seconds = spacing * np.arange(160), [], []
        for seed in SEEDS:
            cube = fa.simulate(FIELD, x=axis[:80], y=axis[:80], time=axis, seed=seed)
            cube += np.random.default_rng(seed).normal(0, noise, cube.shape)
            start = time.process_time()
            errors.append(np.abs(fa.fit_field(cube).moments - FIELD.moments).max() / np.max(FIELD.moments))
            seconds.append(time.process_time() - start)
        print(
            f"{spacing:7} {noise:6}  {np.median(errors):.1%}, {max(errors):.1%}  {np.median(seconds):.1f}",
            flush=True,
        )


if __name__ == "__main__":
    main()

"""Poisson probabilities, mixed and compound, that keep their relative accuracy in the tails."""

import math

import numpy as np
from scipy import special

from qlib.laws.base import Array

__all__ = ["exp_series", "mixed_poisson"]

_NEGLIGIBLE = 50  # in logarithms, against the largest term of a sum
_HUGE = 1e150


def mixed_poisson(means: Array, log_weights: Array, count: int) -> Array:
    """Return Σ weights · P(a Poisson variable with each mean is r) for r = 0..count − 1.

    The means that matter move up with r, so those for a block of r lie between the lowest that
    matters at its start and the highest that matters at its end.

    Examples
    --------
    >>> mixed_poisson(np.array([0.0, 1.0]), np.log([0.5, 0.5]), 3).round(6).tolist()
    [0.68394, 0.18394, 0.09197]
    """
    order = np.argsort(means)
    means, log_weights = np.maximum(means[order], 1e-305), log_weights[order]
    chances, start = np.empty(count), 0
    while start < count:
        end = min(count, start + 32 + 2 * math.isqrt(start))
        counts, centre = np.arange(start, end, dtype=float), (start + end) / 2
        level, slope = log_weights - (means - centre), np.log(means / centre)
        first, last = level + counts[0] * slope, level + counts[-1] * slope
        low = int(np.argmax(first >= first.max() - _NEGLIGIBLE))
        high = len(means) - int(np.argmax(last[::-1] >= last.max() - _NEGLIGIBLE))
        terms = np.outer(counts, slope[low:high]) + level[low:high]
        chances[start:end] = np.exp(terms + _log_poisson(counts, centre)[:, None]).sum(axis=1)
        start = end
    return chances


def exp_series(slopes: Array, count: int) -> Array:
    """Return `count` coefficients of exp(Σ slopes[k − 1] z^k / k), rescaled if they grow large.

    This is Panjer's recursion, r c_r = Σ slopes[k − 1] c_{r−k}, from c_0 = 1.

    Examples
    --------
    >>> exp_series(np.array([3.0]), 4).tolist()
    [1.0, 3.0, 4.5, 4.5]
    """
    width, backwards = len(slopes), slopes[::-1].copy()
    series = np.zeros(width + count)
    series[width] = 1
    for r in range(1, count):
        series[width + r] = backwards @ series[r : width + r] / r
        if series[width + r] > _HUGE:
            series[: width + r + 1] /= series[width + r]
    return series[width:]


def _log_poisson(counts: Array, mean: float) -> Array:
    """Return the logarithms of Poisson probabilities, by Stirling's series where they cancel."""
    if counts[0] < 100:
        return counts * math.log(mean) - mean - special.gammaln(counts + 1)
    stirling = np.log(math.tau * counts) / 2 + 1 / (12 * counts) - 1 / (360 * counts**3)
    gap = mean - counts
    return counts * np.log1p(gap / counts) - gap - stirling - 1 / (1260 * counts**5)

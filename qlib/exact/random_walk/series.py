"""Sums of times on the first cells of a lattice, and the law of the wait among them.

By Spitzer's identity the wait W of a batch is a compound Poisson sum. Its jumps have the measure
ν = Σ P(n steps end in dx) / n over x > 0, where a step is a batch's work less the next gap. With
N(x) the mass of ν beyond x, P(W = 0) = exp(−N(0)), and up to any x the law of W needs no more than
N up to x.
"""

import math
from collections.abc import Mapping
from functools import cached_property

import numpy as np
from scipy import fft

from qlib.exact._cells import Time
from qlib.exact._offsets import Waves, turned
from qlib.exact.random_walk.work import Work
from qlib.laws.base import Array

TILT = 8.0  # over a window, which is a quarter of its FFT: that folds over exp(−32)


def minus_log(values: Waves) -> Waves:
    """Return −log of complex values by real functions, which is several times quicker."""
    return -np.log(np.abs(values)) - 1j * np.angle(values)


def exponential(values: Waves) -> Waves:
    return np.exp(values.real) * turned(values.imag)


def mixed_powers(transform: Waves, weights: Mapping[int, float]) -> Waves:
    """Return the transform of a sum of k times, where k has these `weights`."""
    total, above = np.zeros_like(transform), max(weights) + 1
    for count in sorted({0, *weights}, reverse=True):
        total *= transform if above == count + 1 else transform ** (above - count)
        total += weights.get(count, 0.0)
        above = count
    return total


class Series:
    """Generating functions of masses on the first `cells` nodes.

    Unless those cells hold the `whole` of every sum, the masses are damped, so that what lies
    beyond them does not fold back.
    """

    def __init__(self, step: float, cells: int, whole: bool = False) -> None:
        self.step, self.cells = step, cells
        self._size = fft.next_fast_len((2 if whole else 4) * cells, real=True)
        self._damping = np.exp(np.arange(cells) * (0 if whole else -TILT / cells))

    def forward(self, masses: Array) -> Array:
        masses = masses[: self.cells]
        return fft.rfft(masses * self._damping[: len(masses)], self._size)

    def of_time(self, time: Time) -> Array:
        return self.forward(time.masses(self.step, self.cells * self.step))

    def inverse(self, transform: Array) -> Array:
        return fft.irfft(transform, self._size)[: self.cells] / self._damping


class Maximum(Series):
    """The law of W on some cells, from the averages of N over them, which are `beyond`."""

    def __init__(self, step: float, beyond: Array, whole: bool = False) -> None:
        super().__init__(step, len(beyond), whole)
        self.beyond, self.empty = beyond, math.exp(-beyond[0])

    @cached_property
    def ascents(self) -> Array:
        """The transform of the law of W, over P(W = 0)."""
        return exponential(self.forward(-np.diff(self.beyond, prepend=self.beyond[0])))

    def tail(self, work: Work | None = None, alone: float = 1.0) -> Array:
        """Return the mass beyond each node of W, weighted by `alone`, and of W + `work`."""
        added = alone + (work.transform(self.of_time) if work and work.total else 0)
        total = alone + (work.total if work else 0)
        return total - self.empty * np.cumsum(self.inverse(self.ascents * added))

    def added(self, masses: Array, transform: Array) -> Array:
        """Return the mass up to each node of the sum of two times: of masses, and a transform."""
        return np.cumsum(self.inverse(self.forward(masses) * transform))

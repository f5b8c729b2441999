"""A measure whose smooth part comes from a lattice, and whose fine detail from sampled points.

Sums of atoms can crowd in clusters at any scale, down to the last digit. No lattice shows them all,
but they weigh little, so a few digits of them are enough. Sampled sums have all these clusters, and
nearly all of their noise lies in the low frequencies. Those are replaced by a lattice's.
"""

import math
from collections.abc import Callable
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from qlib._progress import counted
from qlib.errors import NoExactMethod
from qlib.exact._band import Band
from qlib.exact._cells import Atoms, coarsened
from qlib.exact._counts import check_size
from qlib.exact._events import from_top
from qlib.exact._limit import LOOSEST, TOLERANCE
from qlib.exact._offsets import Waves
from qlib.exact._points import SLACK
from qlib.laws.base import Array

SAMPLED = ", with the finest detail by randomised quasi-Monte Carlo"  # ends the name of a method
_REPLICATES = range(12)
_STANDARD_ERRORS = 4  # in the stated error
_MISSED = 6  # a sum that is due so many times is missed with the chance exp(−6)
_FEWEST, _MOST = 1e5, 6e6  # points of a replicate
_MOST_TERMS = 1_000_000  # look-ups for one value of a tail


class Sums:
    """Sorted `points` from 0 on, each of one `weight`, plus every atom of `last`."""

    def __init__(self, points: Array, weight: float, last: Atoms) -> None:
        self.points, self.weight, self.last = points, weight, last

    def sf(self, x: Array) -> Array:
        values, probs = self.last.values[::-1], self.last.probs[::-1]
        counts = np.empty(len(x))
        rows = max(_MOST_TERMS // len(values), 1)
        for low in range(0, len(x), rows):
            ends = x[low : low + rows, None] + SLACK - values
            beyond = len(self.points) - np.searchsorted(self.points, ends)
            counts[low : low + rows] = beyond @ probs
        return self.weight * counts

    def _excess(self, x: Array) -> Array:
        """Return the integral of the points' tail from x on."""
        below = np.searchsorted(self.points, x)
        totals = np.append(from_top(self.points), 0)
        return self.weight * (totals[below] - x * (len(self.points) - below))

    def positive_mean(self) -> float:
        return float(self._excess(-self.last.values) @ self.last.probs)

    def transform(self, band: Band, step: float) -> Waves:
        nodes = np.arange(-1, self.points[-1] / step + 2) * step
        masses = np.diff(self._excess(nodes), 2) / step
        return band.of_masses(masses, step) * band.of_atoms(self.last, step)


def backwards(atoms: Atoms, cap: float) -> Atoms:
    """Return minus some times, which are first cut down to `cap`."""
    return Atoms(-np.minimum(atoms.values[::-1], cap), atoms.probs[::-1])


class Source(NamedTuple):
    """A measure that a walk makes.

    `lattice` returns its transform on the lattice of a step, and `blurs` are the variances that the
    lattices add to a step of the walk. `draw` takes about how many points to use, and returns sums
    that add up to the measure. A long walk visits `longest` points, and each has a `cost`. The
    noise falls about as the number of points to the power −`rate`.
    """

    lattice: Callable[[float], Waves]
    blurs: Array
    draw: Callable[[int, np.random.Generator], list[Sums]]
    longest: float
    cost: float = 1.0
    rate: float = 0.5


class Question(NamedTuple):
    """The numbers by which a blend is judged.

    `answer` takes what `exact` finds in the sums, and the filtered transforms of the lattice and of
    the sums.
    """

    exact: Callable[[list[Sums]], Array]
    answer: Callable[[Array, Waves, Waves], Array]


def tails_at(band: Band, probes: Array) -> Question:
    """Ask for the mass beyond each probe. Of several, only the changes of the answers are exact."""
    quick = cache(coarsened) if len(probes) > 1 else lambda last: last

    def exact(parts: list[Sums]) -> Array:
        return np.sum([Sums(x.points, x.weight, quick(x.last)).sf(probes) for x in parts], axis=0)

    return Question(
        exact, lambda found, smooth, sampled: found + band.tail(smooth - sampled)(probes)
    )


class Blend:
    """The measure of a `source`, with enough points to answer a `question` within `TOLERANCE`.

    If that takes too many, it states a larger error.

    Attributes
    ----------
    answer : ndarray
    error : float
        The largest error of the answer.
    """

    def __init__(self, band: Band, source: Source, question: Question) -> None:
        self._band, self._source, self._question = band, source, question
        most = _MOST / source.cost
        size = max(min(_FEWEST, most / 4), 100 * source.longest)
        check_size(size * source.cost, "sampled sums", _MOST)
        self._lattices = [source.lattice(step) for step in band.steps]
        rng = np.random.default_rng(0)
        while True:
            replicates = [source.draw(round(size), rng) for _ in counted(_REPLICATES, "sampling")]
            self._parts = [_pooled(parts) for parts in zip(*replicates, strict=True)]
            passed, bias = self._extrapolate()
            # A sum so rare that no replicate has it may still be an atom.
            unseen = (
                _MISSED / (size * len(replicates)) * max(x.last.probs.max() for x in self._parts)
            )
            noise = max(self._noise(replicates, passed), float(unseen))
            self.error = bias + noise
            if self.error <= TOLERANCE or size == most or noise < bias / 2:
                break
            excess = 1.15 * noise / max(TOLERANCE - bias, bias / 2)
            size = min(size * excess ** (1 / source.rate), most)
        if not self.error <= LOOSEST:
            raise NoExactMethod(f"sampled sums leave an error of {self.error:.1g}")

    def _transform(self, parts: list[Sums], step: float) -> Waves:
        return np.sum([part.transform(self._band, step) for part in parts], axis=0)

    def _extrapolate(self) -> tuple[Array, float]:
        """Answer with the widest filter that the lattices allow. Return it, and their error."""
        sampled = [self._transform(self._parts, step) for step in self._band.steps]
        levels = np.stack([self._lattices, sampled], axis=1)
        blurs = self._source.blurs + 1e-9 * np.square(self._band.steps)
        weights = (blurs[1:] / -np.diff(blurs))[:, None, None]
        coarser, finer = levels[1:] + weights * np.diff(levels, axis=0)
        exact, tries = self._question.exact(self._parts), []
        for passed in self._band.filters():
            before, answer = (self._question.answer(exact, *(x * passed)) for x in (coarser, finer))
            tries.append((2 * float(np.abs(answer - before).max()), answer, passed))
            if tries[-1][0] < TOLERANCE / 5:
                break
        error, self.answer, passed = min(tries, key=lambda each: each[0])
        self._correction = (finer[0] - finer[1]) * passed
        return passed, error

    def _noise(self, replicates: list[list[Sums]], passed: Array) -> float:
        answers = []
        for parts in replicates:
            sampled = self._transform(parts, self._band.steps[1]) * passed
            exact = self._question.exact(parts)
            answers.append(self._question.answer(exact, self._lattices[1] * passed, sampled))
        spread = float(np.std(answers, axis=0, ddof=1).max())
        return _STANDARD_ERRORS * spread / math.sqrt(len(replicates))

    @cached_property
    def _corrected(self) -> Callable[[Array], Array]:
        return self._band.tail(self._correction)

    def sf(self, x: Array) -> Array:
        return np.sum([part.sf(x) for part in self._parts], axis=0) + self._corrected(x)


def _pooled(replicates: tuple[Sums, ...]) -> Sums:
    points = np.concatenate([each.points for each in replicates])
    points.sort()
    return Sums(points, replicates[0].weight / len(replicates), replicates[0].last)

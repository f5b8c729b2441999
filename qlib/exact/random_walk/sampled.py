"""The walk of any two laws of atoms, as a `Blend` of a lattice and of sampled busy periods.

The law of W is P(W = 0) times the mean number of a busy period's batches with each wait. Its tail
is also that of Z, the next wait before it is cut at 0, which has no edge there.

A lattice misjudges the sums that end within a step of 0. Such jumps are so short that they only
shift the smooth part of W. The shift follows from the equal means of W and of Z above 0.
"""

import math
from collections.abc import Callable, Mapping
from functools import cached_property, partial

import numpy as np

from qlib.exact._band import Band
from qlib.exact._blend import Blend, Question, Source, Sums, backwards, tails_at
from qlib.exact._cells import Atoms
from qlib.exact._offsets import Waves, turned
from qlib.exact._points import SLACK, quantiles, spread, sums, thinned, visits
from qlib.exact.random_walk.factor import DECAY, Factor
from qlib.exact.random_walk.series import mixed_powers
from qlib.exact.random_walk.steps import Steps
from qlib.exact.random_walk.work import Work
from qlib.laws.base import Array

_KEPT = 200_000  # points of a replicate
_PROBES = 64
_MOST_PAIRS = 60_000  # of a gap and some services, for one value of a tail
_MOST_TIMES = 1_000_000  # at which the tail of W is taken at once


class Sampled:
    """The walk of some `steps`. Both laws are atoms, and the wait has a finite range.

    Attributes
    ----------
    empty, mean, error : float
        P(W = 0), E(W), and the error of the first and of the second over 1 + E(W).
    """

    def __init__(self, steps: Steps) -> None:
        self._steps, (self._gap, self._service) = steps, steps.atoms
        self._back = backwards(self._gap, steps.range)
        self._band = Band(self._back.values[0], steps.range, steps.scale)
        self._waits = {step: self._on_lattice(step) for step in self._band.steps}
        # The blend for the means counts the waits of one busy period, and shifts no further.
        self.empty, self.mean = 1.0, self._waits[self._band.step][1]
        blend = self._blend({0: 1.0}, Question(self._above_zero, self._balanced))
        empty, shift = blend.answer.tolist()
        self.empty, self.mean = min(empty, 1.0), max(self.mean + shift * (1 + self.mean), 0.0)
        self.error = blend.error

    def _on_lattice(self, step: float) -> tuple[Waves, float]:
        """Return the transform of W on a lattice, and its mean."""
        factor = Factor(self._gap, self._steps.work, step, round(self._steps.range / step))
        masses = -np.diff(factor.tail(), prepend=1)
        return self._band.of_masses(masses, step), float(factor.beyond.sum()) * step

    def _blend(self, counts: Mapping[int, float], question: Question) -> Blend:
        band, services = self._band, self._steps.system.batch.mean
        source = Source(
            partial(self._lattice, counts),
            services * band.blurs(self._service) + band.blurs(self._gap),
            partial(self._draw, counts),
            longest=self._steps.range / DECAY / (self._gap.mean - services),
            cost=1 + 2 * services * self._steps.about_empty,
        )
        return Blend(band, source, question)

    def _lattice(self, counts: Mapping[int, float], step: float) -> Waves:
        """Return the transform of Z if no service is added, and else of W plus the services."""
        band, (waits, mean) = self._band, self._waits[step]
        service, back = band.of_atoms(self._service, step), band.of_atoms(self._back, step)
        added = counts.get(0, 0.0) * back * mixed_powers(service, self._steps.work.weights)
        added += mixed_powers(service, {**counts, 0: 0.0})
        return waits * added * turned(band.frequencies * (mean - self.mean))

    def _draw(self, counts: Mapping[int, float], size: int, rng: np.random.Generator) -> list[Sums]:
        starts = math.ceil(size * self._steps.about_empty)
        choices = starts + 20_000
        works = sums(self._service, self._steps.work.weights, choices, rng)
        waits = visits(np.zeros(starts), works, quantiles(self._gap, choices, rng), rng)
        first = min(math.ceil(size / _KEPT), 3)
        second = math.ceil(size / _KEPT / first)
        waits, weight = thinned(waits, first, rng), self.empty * first * second / starts

        def plus(more: Array, share: float, last: Atoms) -> Sums:
            points = waits + spread(more, len(waits), rng)
            return Sums(thinned(points, second, rng), weight * share, last)

        parts = [plus(works, counts[0], self._back)] if counts.get(0) else []
        if earlier := {count - 1: chance for count, chance in counts.items() if count}:
            more = sums(self._service, earlier, choices, rng)
            parts.append(plus(more, sum(earlier.values()), self._service))
        return parts

    @staticmethod
    def _above_zero(parts: list[Sums]) -> Array:
        return np.array([parts[0].sf(np.zeros(1))[0], parts[0].positive_mean()])

    def _balanced(self, exact: Array, smooth: Waves, sampled: Waves) -> Array:
        """Return P(W = 0), and the shift over 1 + E(W), such that the part of Z above 0 is W."""
        rows = self._band.above_zero
        detail, (above, mean) = exact - (rows @ sampled).real, (rows @ smooth).real
        empty = (1 - above) / (1 + detail[0])
        shift = (mean + empty * detail[1] - self.mean) / (1 - above)
        above = (rows[0] @ (smooth * turned(-shift * self._band.frequencies))).real
        return np.array([(1 - above) / (1 + detail[0]), shift / (1 + self.mean)])

    def tail(self, counts: Mapping[int, float]) -> tuple[Callable[[Array], Array], float]:
        """Return the tail of W plus k services, where k has the chances `counts`, and its error."""
        work = Work(self._service, {count: chance for count, chance in counts.items() if count})
        shifts = np.append(0, work.listed.corners)
        if work.rest or (len(shifts) - 1) * len(self._gap.values) > _MOST_PAIRS:
            blend = self._delay(counts)
            return blend.sf, blend.error
        # A few atoms would average little of the noise away, and are quick to add afterwards.
        assert isinstance(work.listed, Atoms)
        wait, probs = self._wait, np.append(counts.get(0, 0.0), work.listed.probs)

        def sf(x: Array) -> Array:
            tails = []
            for times in np.array_split(x, 1 + len(x) * len(shifts) // _MOST_TIMES):
                waits = times[:, None] - shifts
                values, reached = np.ones(waits.shape), (waits > -SLACK) & (probs > 0)
                values[reached] = wait.sf(waits[reached].clip(0))
                tails.append(values @ probs)
            return np.concatenate(tails)

        return sf, wait.error

    @cached_property
    def _wait(self) -> Blend:
        return self._delay({0: 1.0})

    def _delay(self, counts: Mapping[int, float]) -> Blend:
        # The error is largest in the heaviest clusters, and times drawn from the law lie in those.
        rng, probes = np.random.default_rng(1), [np.zeros(1)]
        for part in self._draw(counts, 100_000, rng):
            chosen = np.quantile(part.points, np.linspace(0, 0.99, _PROBES) ** 2, method="lower")
            probes.append(chosen + rng.permutation(quantiles(part.last, _PROBES, rng)))
        times = np.unique(np.concatenate(probes).clip(0))
        return self._blend(counts, tails_at(self._band, times))

"""The walk in the limit of ever finer lattices, after its sharpest parts are summed directly."""

import math
from collections.abc import Callable
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from qlib.exact._cells import Atoms
from qlib.exact._limit import TOLERANCE, Estimate, Found, first_accurate, through_cells
from qlib.exact._pattern import Pattern, Transform
from qlib.exact._ripple import Ripple
from qlib.exact.random_walk.factor import FOLDING, Factor
from qlib.exact.random_walk.grid import Grid, sharp_reach, windowed
from qlib.exact.random_walk.moves import FirstMoves
from qlib.exact.random_walk.paths import Paths
from qlib.exact.random_walk.scales import CELLS
from qlib.exact.random_walk.steps import QUICK, Steps
from qlib.laws.base import Array

AIM = 0.75 * TOLERANCE  # which leaves room for the windows' own errors


class _Settled(NamedTuple):
    empty: float
    mean: float
    error: float
    grid: Grid
    after_paths: Callable[[Array], Array]


class Limit:
    """The walk of some `steps`. Laws of atoms come with their `pattern` and likeliest `paths`.

    Attributes
    ----------
    empty, mean, error : float
        P(W = 0), E(W), and the error of the first and of the second over 1 + E(W).
    grid : Grid
        The lattices that gave them.
    after_paths : callable
        The tail of the waits that come two steps or more after the leaves of the paths.
    ripple : Ripple or None
        The clusters of those waits.
    """

    def __init__(
        self, steps: Steps, pattern: Pattern | None = None, paths: Paths | None = None
    ) -> None:
        self.steps, self.paths = steps, paths
        self.ripple = Ripple(pattern, self._later) if pattern else None
        settled = self.most_accurate(self._after_paths if paths else self._after_a_move)
        empty, mean, self.error, self.grid, self.after_paths = settled
        self.empty, self.mean = min(max(empty, 0.0), 1.0), max(mean, 0.0)

    def _later(self, forward: Transform) -> Array:
        """Return about the transform of the waits that the lattice carries."""
        assert self.paths
        work, back = self.steps.work, forward(self.steps.gap).conj()
        move, first = work.transform(forward) * back, self.paths.past_leaves(forward)
        if work.rest:
            first += work.unlisted(forward) * back
        return first * (move - self.steps.tie) / (4 - 3 * move)  # a busy period goes on, or ends

    def most_accurate(self, attempt: Callable[[Grid], Found], windows: bool = False) -> Found:
        """Return the attempt on the first grid that is accurate enough, or else on the best.

        The whole range is tried on a few cells, unless `windows` are known to be needed. It is
        tried on many if those fail, as they do where the walk nearly keeps to a lattice.
        """
        steps = self.steps
        whole = partial(Grid, steps.gap, steps.work, steps.step, steps.range)
        grids: list[Callable[[], Grid | None]] = [
            partial(whole, most=QUICK),
            lambda: self._windowed,
        ]
        if steps.range < math.inf:
            grids.append(whole)

        def on(make: Callable[[], Grid | None]) -> Found | None:
            return attempt(grid) if (grid := make()) else None

        return first_accurate(partial(on, make) for make in grids[windows:])

    @cached_property
    def _windowed(self) -> Grid | None:
        steps, batch = self.steps, self.steps.system.batch
        if self._sharp or batch.largest > max(50 * steps.system.service.scv, 1):
            least = 2 * (self._sharp + batch.largest - 1)
        else:  # only the start of the laws can be steep, and a short window sees it best
            least = 1.0
            while least > 1e-70 and self._steepness(least / CELLS) > 1e-8:
                least /= 2
        if self.paths:
            least = max(least, 1.01 * (self.paths.waits.reach + steps.work.reach))
        least = max(least, 2 * CELLS * steps.grain)  # no cell is shorter than the laws' own step
        return windowed(steps.gap, steps.work, dict(batch), steps.step, least, steps.range)

    @cached_property
    def _sharp(self) -> float:
        return sharp_reach(self.steps.work.service)

    def _steepness(self, step: float) -> float:
        """Return about the mass of two times within one step of 0, one of them a service."""
        system, time = self.steps.system, step * self.steps.unit
        service, gap = system.service.cdf(time), system.arrivals.cdf(time)
        return (service - system.service.cdf(0)) * max(service, gap)

    def first_moves(self, grid: Grid) -> FirstMoves | None:
        if grid.scales and not self._sharp:
            return None
        return FirstMoves(self.steps.work.listed, self.steps.gap, grid.length)

    def _mean_on(self, grid: Grid) -> tuple[Callable[[Factor], float], float, float]:
        """Return the way to E(W) from a lattice, about 1 + E(W), and an error relative to that."""
        if self.steps.variance == math.inf:
            return lambda _: 0.0, math.inf, 0.0
        if not grid.scales:

            def total(factor: Factor) -> float:
                return float(factor.beyond.sum()) * factor.step

            return total, 1 + total(grid.factor(grid.step)), 0.0
        # The far tail weighs too much in that sum. But W and the next wait have equal mean squares:
        # |E Y| E W = E(work²) / 2 − E work E gap + ∫ P(W + work > x) E(gap − x)⁺ dx.
        size = self.steps.system.batch.mean
        drift = self.steps.gap.mean - size
        far, error = grid.far_overlap()
        known = (self.steps.variance + size**2) / 2 - size * self.steps.gap.mean + far

        def mean(factor: Factor) -> float:
            return (known + grid.overlap(factor.step, factor.tail(self.steps.work, 0))[0]) / drift

        scale = 1 + max(mean(grid.factor(grid.step)), 0)
        return mean, scale, error / drift / scale

    def _after_a_move(self, grid: Grid) -> _Settled:
        mean, scale, error = self._mean_on(grid)
        moves = self.first_moves(grid)
        rises = moves.first(0) if moves else 0

        def estimate(factor: Factor) -> Estimate:
            # −log P(W = 0) = Σ P(n steps end above 0) / n. Half of what the lattice puts at 0
            # belongs above it, and the first term is known without a lattice.
            at_zero, above = moves.first_on_lattice(factor.step) if moves else (0, 0)
            empty = factor.empty * math.exp(above - rises - (factor.falls(1)[0] - at_zero) / 2)
            values = np.array([empty, mean(factor) / scale])
            return Estimate(lambda _: values, values)

        found = grid.settle(estimate, "the chance of waiting", None, TOLERANCE / 10)
        return self._limit(found, grid, scale, error)

    def _limit(self, found: Estimate, grid: Grid, scale: float, error: float) -> _Settled:
        empty, mean = found.function(np.empty(0)).tolist()
        error += found.error + 10 * FOLDING + grid.error
        mean = mean * scale if scale < math.inf else scale
        return _Settled(empty, mean, error, grid, lambda x: found.function(x)[2:])

    def beyond_paths(self, factor: Factor) -> tuple[float, Array, Array]:
        """Return P(W = 0), the tail of the waits after the leaves, and its part after two steps.

        These waits have a mass m, and a tail that is m below 0 and solves Lindley's equation with
        the leaves as a source. Its continuity at 0 gives P(W = 0).
        """
        paths, gap = self.paths, self.steps.gap
        assert paths
        assert isinstance(gap, Atoms)
        reached, repeats = paths.waits.total, 1 / (1 - self.steps.tie)
        rises = float(paths.leaving(np.zeros(1))[0])
        leaving, sums = paths.after(factor, self.steps.work, gap)
        tail, later = factor.tail(), sums - repeats * leaving
        back = (
            max(1 - self.steps.grain / factor.step, 0) / 2
        )  # cells, to the middle of the first grain
        waiting, later_at_zero = (x[0] + back * (x[0] - x[1]) for x in (tail, later))
        empty = 1 / (reached + (repeats * rises + later_at_zero) / (1 - waiting))
        tail *= 1 - empty * reached
        return empty, tail + empty * sums, tail + empty * later

    def _after_paths(self, grid: Grid) -> _Settled:
        paths = self.paths
        assert paths
        plain_mean, scale, error = self._mean_on(grid)

        def estimate(factor: Factor) -> Estimate:
            empty, tail, later = self.beyond_paths(factor)
            if grid.scales:
                mean = plain_mean(factor)
            else:
                mean = empty * paths.waits.mean + factor.step * tail.sum()
            rest = through_cells(later, factor.step, grid.edge)

            def function(x: Array) -> Array:
                return np.append([empty, mean / scale], rest.function(x))

            return rest._replace(function=function)

        return self._limit(grid.settle(estimate, "the wait", self.ripple, AIM), grid, scale, error)

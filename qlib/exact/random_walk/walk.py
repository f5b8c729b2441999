"""The wait of a batch: on the laws' own lattice if they have one, and else in the limit."""

import contextlib
import math
from collections.abc import Callable
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from qlib.errors import NoExactMethod
from qlib.exact._cells import MOST_CELLS, Atoms, common_step, first_step, in_unit, ties, unrounded
from qlib.exact._limit import TOLERANCE, Estimate, Found, first_accurate, through_cells
from qlib.exact._offsets import NearLattice
from qlib.exact._pattern import Pattern, Transform
from qlib.exact._ripple import Ripple
from qlib.exact._sketch import is_sketch
from qlib.exact.random_walk.clusters import Clusters
from qlib.exact.random_walk.factor import DECAY, FOLDING, Factor, whole_range
from qlib.exact.random_walk.grid import Grid, sharp_reach, windowed
from qlib.exact.random_walk.moves import FirstMoves
from qlib.exact.random_walk.paths import Paths, follow
from qlib.exact.random_walk.scales import CELLS
from qlib.exact.random_walk.strays import main_step
from qlib.exact.random_walk.work import Work
from qlib.laws.base import Array
from qlib.laws.discrete import Discrete
from qlib.systems import Queue

_QUICK = 2**17  # lattice points, up to which the whole range is tried before a window is sought
_EFFORT = 8
AIM = 0.75 * TOLERANCE  # which leaves room for the windows' own errors


class Limit(NamedTuple):
    """P(W = 0), E(W), their error, the grid, and the tail two steps or more after the leaves."""

    empty: float
    mean: float
    error: float
    grid: Grid
    after_paths: Callable[[Array], Array] = np.zeros_like
    rounded: "tuple[Walk, Clusters] | None" = None


class Walk:
    """The stationary wait W of the first customer of a batch. Times are in mean services.

    Attributes
    ----------
    empty, mean, error : float
        P(W = 0), E(W), and the error of the first and of the second over 1 + E(W).
    on_lattice : bool
        Whether the laws lie on the lattice of `grid`, so that nothing was discretised.
    grain : float
        The step of a lattice on which both lie, or 0.
    slack : float
        How far the times were moved to lie on it.
    tie : float
        The chance that a batch's work equals the next gap.
    paths : Paths or None
        The waits that were summed exactly, if both laws consist of atoms.
    ripple : Ripple or None
        The clusters of the waits that come after those.
    rounded : pair or None
        Near a lattice, unless `clusters` is false: the walk on it, and what the offsets change.
    """

    def __init__(self, system: Queue, clusters: bool = True) -> None:
        self._system, self._clusters = system, clusters
        self.unit, batch = system.service.mean, system.batch
        laws = in_unit(system.arrivals, self.unit), in_unit(system.service, self.unit)
        gap, service, self.slack = unrounded(*laws)
        self.gap, self.work = gap, Work(service, batch)
        spread = max(batch.second_moment - batch.mean**2, 0)
        self._variance = batch.mean * system.service.scv + spread
        deviation = math.sqrt(self._variance + min(system.arrivals.scv, 1) * batch.mean**2)
        scale = min(max(deviation, 0.01), math.sqrt(batch.mean)) / 4
        self.tie, self.grain = ties(self.work.listed, gap), 0.0
        self.paths: Paths | None = None
        self.ripple: Ripple | None = None
        self._windows: dict[float, Grid | None] = {}  # by the longest wait on the paths
        rough = isinstance(gap, Atoms) and isinstance(service, Atoms)
        if rough:
            self.grain = common_step(np.append(gap.corners, service.corners), 1e8)
        self._step = first_step(scale, self.grain, service, gap)
        limit = self._exactly()
        self.on_lattice = limit is not None
        if limit is None:
            limit = self._of_atoms() if rough else self.most_accurate(self._after_a_move)
        empty, mean, self.error, self.grid, self.after_paths, self.rounded = limit
        self.empty, self.mean = min(max(empty, 0.0), 1.0), max(mean, 0.0)

    def __reduce__(self) -> tuple[type, tuple[Queue, bool]]:
        return type(self), (self._system, self._clusters)

    def _exactly(self) -> Limit | None:
        gap, work = self.gap, self.work
        if self.grain and work.service.reach < MOST_CELLS * self.grain:
            length = whole_range(gap, work, self.grain, MOST_CELLS)
            grid = Grid(gap, work, self.grain, length)
            with contextlib.suppress(NoExactMethod):
                factor = grid.factor(self.grain)
                mean = float(factor.beyond.sum()) * self.grain
                return Limit(factor.empty, mean, FOLDING if mean else 0.0, grid)
        return None

    def _of_atoms(self) -> Limit:
        """Solve by clusters if the laws just miss a lattice, and by paths if that falls short."""
        gap, service = self.gap, self.work.service
        assert isinstance(gap, Atoms)
        assert isinstance(service, Atoms)
        empty = 0 if is_sketch() else self._about_empty()
        # The fewer find the channel free, the lower the density, and the less a fine comb matters.
        pattern = Pattern((gap, service), self.grain, gap.mean, self.unit, 1e7 * max(empty, 1e-3))
        attempts = [partial(self._with_paths, pattern, empty)]
        if self._clusters and not is_sketch() and (near := NearLattice.find(pattern)):
            # Strays, or two lattices that soon drift apart, make heavy atoms, which paths sum best.
            last = pattern.two_lattices and near.width(1) > 0.01 * near.step
            last |= main_step(service, gap) > 0 and near.most_offset > 0.1 * near.step
            attempts.insert(last, partial(self._with_clusters, near))
        return first_accurate(attempts)

    def _with_clusters(self, near: NearLattice) -> Limit:
        gap, service, batch = near.gap.rounded, near.service.rounded, dict(self._system.batch)
        length = whole_range(gap, Work(service, batch), near.step, 10**8)
        if length == math.inf:
            raise NoExactMethod("the load is too near 1")
        gaps, services = (Discrete(values=law.values, probs=law.probs) for law in (gap, service))
        walk = Walk(self._system.replace(arrivals=gaps, service=services))
        clusters = Clusters(near, batch, DECAY / 2 * near.step / length, walk.empty)
        mean, error = walk.mean * walk.unit + clusters.shift, walk.error + clusters.error
        return Limit(clusters.empty, mean, error, walk.grid, rounded=(walk, clusters))

    def _with_paths(self, pattern: Pattern, empty: float) -> Limit:
        """Solve after the paths that usually suffice, and if they do not, after many more."""
        self._follow(pattern, empty, 1)
        limit = self.most_accurate(self._after_paths)
        if limit.error > TOLERANCE:
            fewer = self.paths, self.ripple
            self._follow(pattern, empty, _EFFORT)
            with contextlib.suppress(NoExactMethod):
                if (better := self.most_accurate(self._after_paths)).error < limit.error:
                    return better
            self.paths, self.ripple = fewer
        return limit

    def _follow(self, pattern: Pattern, empty: float, effort: int) -> None:
        gap, work = pattern.laws[0], self.work
        self.paths = paths = follow(work, gap, empty, effort)

        def later(forward: Transform) -> Array:
            move = work.transform(forward) * forward(gap).conj()
            first = paths.past_leaves(forward)
            if work.rest:
                first += work.unlisted(forward) * forward(gap).conj()
            return first * (move - self.tie) / (4 - 3 * move)  # a busy period goes on, or ends

        self.ripple = Ripple(pattern, later)

    def most_accurate(self, attempt: Callable[[Grid], Found], windows: bool = False) -> Found:
        """Return the attempt on the first grid that is accurate enough, or else on the best.

        The whole range is tried on a few cells, unless `windows` are known to be needed. It is
        tried on many if those fail, as they do where the walk nearly keeps to a lattice.
        """
        whole = partial(Grid, self.gap, self.work, self._step, self._range)
        grids: list[Callable[[], Grid | None]] = [partial(whole, most=_QUICK), self._windowed]
        if self._range < math.inf:
            grids.append(whole)

        def on(make: Callable[[], Grid | None]) -> Found | None:
            return attempt(grid) if (grid := make()) else None

        return first_accurate(partial(on, make) for make in grids[windows:])

    @cached_property
    def _range(self) -> float:
        return whole_range(self.gap, self.work, self._step, _QUICK)

    def _windowed(self) -> Grid | None:
        reached = self.paths.waits.reach if self.paths else 0
        if reached in self._windows:
            return self._windows[reached]
        batch = self._system.batch
        if self._sharp or batch.largest > max(50 * self._system.service.scv, 1):
            least = 2 * (self._sharp + batch.largest - 1)
        else:  # only the start of the laws can be steep, and a short window sees it best
            least = 1.0
            while least > 1e-70 and self._steepness(least / CELLS) > 1e-8:
                least /= 2
        if self.paths:
            least = max(least, 1.01 * (reached + self.work.reach))
        least = max(least, 2 * CELLS * self.grain)  # no cell is shorter than the laws' own step
        grid = windowed(self.gap, self.work, dict(batch), self._step, least, self._range)
        return self._windows.setdefault(reached, grid)

    @cached_property
    def _sharp(self) -> float:
        return sharp_reach(self.work.service)

    def _steepness(self, step: float) -> float:
        """Return about the mass of two times within one step of 0, one of them a service."""
        service, gap = (
            law.cdf(step * self.unit) for law in (self._system.service, self._system.arrivals)
        )
        return (service - self._system.service.cdf(0)) * max(service, gap)

    def _about_empty(self) -> float:
        if self._range == math.inf:
            return 1 - self._system.load
        return Grid(self.gap, self.work, self._step, self._range).factor(self._step).empty

    def first_moves(self, grid: Grid) -> FirstMoves | None:
        if grid.scales and not self._sharp:
            return None
        return FirstMoves(self.work.listed, self.gap, grid.length)

    def _mean_on(self, grid: Grid) -> tuple[Callable[[Factor], float], float, float]:
        """Return the way to E(W) from a lattice, about 1 + E(W), and an error relative to that."""
        if self._variance == math.inf:
            return lambda _: 0.0, math.inf, 0.0
        if not grid.scales:

            def total(factor: Factor) -> float:
                return float(factor.beyond.sum()) * factor.step

            return total, 1 + total(grid.factor(grid.step)), 0.0
        # The far tail weighs too much in that sum. But W and the next wait have equal mean squares:
        # |E Y| E W = E(work²) / 2 − E work E gap + ∫ P(W + work > x) E(gap − x)⁺ dx.
        size = self._system.batch.mean
        drift = self.gap.mean - size
        far, error = grid.far_overlap()
        known = (self._variance + size**2) / 2 - size * self.gap.mean + far

        def mean(factor: Factor) -> float:
            return (known + grid.overlap(factor.step, factor.tail(self.work, 0))[0]) / drift

        scale = 1 + max(mean(grid.factor(grid.step)), 0)
        return mean, scale, error / drift / scale

    def _after_a_move(self, grid: Grid) -> Limit:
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

    def _limit(self, found: Estimate, grid: Grid, scale: float, error: float) -> Limit:
        empty, mean = found.function(np.empty(0)).tolist()
        error += found.error + 10 * FOLDING + grid.error
        mean = mean * scale if scale < math.inf else scale
        return Limit(empty, mean, error, grid, lambda x: found.function(x)[2:])

    def beyond_paths(self, factor: Factor) -> tuple[float, Array, Array]:
        """Return P(W = 0), the tail of the waits after the leaves, and its part after two steps.

        These waits have a mass m, and a tail that is m below 0 and solves Lindley's equation with
        the leaves as a source. Its continuity at 0 gives P(W = 0).
        """
        paths, gap = self.paths, self.gap
        assert paths
        assert isinstance(gap, Atoms)
        reached, repeats = paths.waits.total, 1 / (1 - self.tie)
        rises = float(paths.leaving(np.zeros(1))[0])
        leaving, sums = paths.after(factor, self.work, gap)
        tail, later = factor.tail(), sums - repeats * leaving
        back = max(1 - self.grain / factor.step, 0) / 2  # cells, to the middle of the first grain
        waiting, later_at_zero = (x[0] + back * (x[0] - x[1]) for x in (tail, later))
        empty = 1 / (reached + (repeats * rises + later_at_zero) / (1 - waiting))
        tail *= 1 - empty * reached
        return empty, tail + empty * sums, tail + empty * later

    def _after_paths(self, grid: Grid) -> Limit:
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

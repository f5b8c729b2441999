"""The wait of a batch, by the first way that suits its laws and is accurate enough."""

import itertools
import math
from collections.abc import Callable, Iterator, Mapping
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from qlib.errors import NoExactMethod
from qlib.exact._blend import SAMPLED
from qlib.exact._cells import MOST_CELLS, TIE
from qlib.exact._counts import check_size
from qlib.exact._limit import first_accurate
from qlib.exact._offsets import NearLattice
from qlib.exact._pattern import Pattern
from qlib.exact._points import SLACK
from qlib.exact._sketch import is_sketch
from qlib.exact.random_walk.clusters import Clusters
from qlib.exact.random_walk.factor import DECAY, FOLDING, whole_range
from qlib.exact.random_walk.grid import Grid
from qlib.exact.random_walk.limit import Limit
from qlib.exact.random_walk.paths import follow
from qlib.exact.random_walk.sampled import Sampled
from qlib.exact.random_walk.steps import Steps
from qlib.exact.random_walk.strays import main_step
from qlib.exact.random_walk.tails import LimitTail
from qlib.exact.random_walk.work import Work
from qlib.laws.base import Array
from qlib.laws.discrete import Discrete
from qlib.systems import Queue

METHOD = "Wiener–Hopf factorisation of Lindley's random walk"
_EFFORT = 8

# The probabilities of the number of services that are added to the wait of a batch.
Counts = Mapping[int, float]


class Tail(NamedTuple):
    """The tail of W plus some services. It takes an atom within `slack` above x for x itself."""

    sf: Callable[[Array], Array]
    error: float
    method: str = METHOD
    on_lattice: bool = False
    slack: float = 0.0


class Solution(NamedTuple):
    """P(W = 0), E(W), the error of the first and of the second over 1 + E(W), and the tails."""

    empty: float
    mean: float
    error: float
    tail: Callable[[Counts], Tail]
    method: str = METHOD


Way = Callable[[], Solution | None]  # None if it does not apply


class Walk:
    """The stationary wait W of the first customer of a batch. Times are in mean services."""

    def __init__(self, system: Queue) -> None:
        self.steps = Steps(system)
        self._found: dict[int, Solution | None] = {}
        self.solution = first_accurate(self._attempts())

    def __reduce__(self) -> tuple[type, tuple[Queue]]:
        return type(self), (self.steps.system,)

    def tail(self, counts: Counts) -> Tail:
        """Return the tail of W plus some services, which may need another way than the means."""
        tried: list[Solution] = []
        errors = [math.inf]

        def of(attempt: Way) -> Tail | None:
            found = attempt()
            # A tail is hardly ever more accurate than the means that were found the same way.
            if not found or found in tried or found.error >= min(errors):
                return None
            tried.append(found)
            tail = found.tail(counts)
            errors.append(tail.error)
            return tail

        attempts = itertools.chain([lambda: self.solution], self._attempts())
        return first_accurate(partial(of, attempt) for attempt in attempts)

    def _attempts(self) -> Iterator[Way]:
        """Yield the ways, of which each is worked out once at most."""

        def once(number: int, way: Way) -> Solution | None:
            if number not in self._found:
                try:
                    self._found[number] = way()
                except NoExactMethod:
                    self._found[number] = None
                    raise
            return self._found[number]

        for number, way in enumerate(self._ways()):
            yield partial(once, number, way)

    def _ways(self) -> Iterator[Way]:
        steps = self.steps
        paths: Way = partial(self._with_paths, 1)
        more_paths: Way = partial(self._with_paths, _EFFORT)
        yield self._exactly
        if not steps.rough:
            yield lambda: _in_the_limit(Limit(steps))
        elif is_sketch():
            yield paths
        elif not (near := self._near):
            yield from (paths, more_paths, self._sampled)
        elif near.has_strays:
            # Paths meet in heavy atoms if the times are few, or the others lie on the lattice.
            few = math.prod(len(law.values) for law in steps.atoms) < 2000
            ways = [paths, self._sampled]
            yield from ways if few or main_step(*steps.atoms) else ways[::-1]
            yield more_paths
        else:
            # They also meet between two lattices that soon drift apart.
            ways = [partial(self._with_clusters, near), self._sampled]
            if self._pattern.two_lattices and near.width(1) > 0.01 * near.step:
                yield from (paths, more_paths, *ways)
            else:
                yield from (*ways, paths, more_paths)

    def _exactly(self) -> Solution | None:
        gap, work, grain = self.steps.gap, self.steps.work, self.steps.grain
        if not grain or work.service.reach >= MOST_CELLS * grain:
            return None
        grid = Grid(gap, work, grain, whole_range(gap, work, grain, MOST_CELLS))
        factor = grid.factor(grain)
        mean = float(factor.beyond.sum()) * grain
        error = FOLDING if mean else 0.0

        def tail(counts: Counts) -> Tail:
            values = np.append(grid.factor(grain).tail(*_services(self.steps, grid, counts)), 0)
            values = np.minimum.accumulate(np.where(values > 1e-12, values, 0))

            def sf(x: Array) -> Array:
                cells = np.minimum(x * (1 + TIE), len(values) * grain) / grain
                return values[np.minimum(cells.astype(int), len(values) - 1)]

            return Tail(sf, error, on_lattice=True)

        return Solution(min(factor.empty, 1.0), max(mean, 0.0), error, tail)

    @cached_property
    def _pattern(self) -> Pattern:
        steps = self.steps
        # The fewer find the channel free, the lower the density, and the less a fine comb matters.
        nodes = 1e7 * max(0 if is_sketch() else steps.about_empty, 1e-3)
        return Pattern(steps.atoms, steps.grain, steps.gap.mean, steps.unit, nodes)

    @cached_property
    def _near(self) -> NearLattice | None:
        return NearLattice.find(self._pattern)

    def _with_clusters(self, near: NearLattice) -> Solution:
        system = self.steps.system
        gap, service, batch = near.gap.rounded, near.service.rounded, dict(system.batch)
        length = whole_range(gap, Work(service, batch), near.step, 10**8)
        if length == math.inf:
            raise NoExactMethod("the load is too near 1")
        gaps, services = (Discrete(values=law.values, probs=law.probs) for law in (gap, service))
        walk = Walk(system.replace(arrivals=gaps, service=services))
        rounded, unit = walk.solution, walk.steps.unit
        clusters = Clusters(near, batch, DECAY / 2 * near.step / length, rounded.empty)

        def tail(counts: Counts) -> Tail:
            between, (excess, error) = walk.tail(counts), clusters.tail(counts)

            def sf(x: Array) -> Array:
                x = np.minimum(x, 1e100)
                return between.sf(near.between(x) / unit) + excess(x)

            return Tail(sf, between.error + error)

        mean, error = rounded.mean * unit + clusters.shift, rounded.error + clusters.error
        return Solution(min(clusters.empty, 1.0), max(mean, 0.0), error, tail)

    def _with_paths(self, effort: int) -> Solution:
        steps = self.steps
        empty = 0 if is_sketch() else steps.about_empty
        paths = follow(steps.work, steps.atoms[0], empty, effort)
        return _in_the_limit(Limit(steps, self._pattern, paths))

    def _sampled(self) -> Solution | None:
        if self.steps.range == math.inf:
            return None
        try:
            sampled = Sampled(self.steps)
        except NoExactMethod:
            return None  # the other ways say better what to do

        def tail(counts: Counts) -> Tail:
            return Tail(*sampled.tail(counts), METHOD + SAMPLED, slack=SLACK)

        return Solution(sampled.empty, sampled.mean, sampled.error, tail, METHOD + SAMPLED)


def _in_the_limit(limit: Limit) -> Solution:
    def tail(counts: Counts) -> Tail:
        work, alone = _services(limit.steps, limit.grid, counts)
        windows = limit.grid.scales is not None
        found = limit.most_accurate(lambda grid: LimitTail(limit, grid, work, alone), windows)
        return Tail(found.sf, found.error)

    return Solution(limit.empty, limit.mean, limit.error, tail)


def _services(steps: Steps, grid: Grid, counts: Counts) -> tuple[Work, float]:
    """Return the work of one or more services, and the chance of none."""
    work = Work(steps.work.service, {count: chance for count, chance in counts.items() if count})
    check_size(len(work.rest) * grid.length / grid.step, "operations", 2e8)
    return work, counts.get(0, 0.0)

"""Laws on a lattice of any step.

A mass between two nodes is shared between them so that its mean stays. The chance of lying
beyond a node is then the average of the true tail over the next cell, and a law whose atoms are
nodes is not changed at all.
"""

import copy
import math
from collections.abc import Mapping
from fractions import Fraction
from typing import Any, TypeAlias

import numpy as np
from scipy.interpolate import CubicHermiteSpline, PPoly

from qlib.exact._events import from_top
from qlib.exact._sketch import is_sketch
from qlib.laws.base import Array, Law

MOST_CELLS = 2_500_000
TIE = 1e-12  # two times whose ratio is this near to 1 are equal
FEWEST = 20  # distinct times; fewer lie near some lattice by chance
_MOST_SUMS = 100_000
_MOST_TERMS = 200
_RUNS = 30_000


class Atoms:
    """Masses at finitely many sorted times. Their `total` need not be 1."""

    def __init__(self, values: Array, probs: Array) -> None:
        self.values, self.probs = values, probs
        self._above = np.append(from_top(probs), 0)
        self.total, self.mean = float(probs.sum()), float(values @ probs)
        self.reach = float(values.max(initial=0))
        self.corners = self.knots = values

    def sf(self, x: Array) -> Array:
        return self._above[np.searchsorted(self.values, x + TIE * np.abs(x), side="right")]

    tail = sf

    def excess(self, x: Any) -> Array:
        """Return the integral of the tail from x on."""
        above = np.searchsorted(self.values, x)
        return np.append(from_top(self.values * self.probs), 0)[above] - x * self._above[above]

    def masses(self, step: float, cap: float) -> Array:
        """Return the masses on the nodes, with times above `cap` cut down to it."""
        if len(self.values) > 1000 + 8 * min(self.reach, cap) / step:
            return self._crowded_masses(step, cap)
        places = np.minimum(self.values, cap) / step
        nearest = np.rint(places)
        places = np.where(np.abs(places - nearest) <= 10 * TIE * places, nearest, places)
        cells, size = places.astype(np.intp), math.ceil(places.max(initial=0)) + 1
        upper = self.probs * (places - cells)
        masses = np.bincount(cells, self.probs - upper, size).astype(float)
        return masses + np.bincount(cells + 1, upper, size + 1)[:size]

    def _crowded_masses(self, step: float, cap: float) -> Array:
        """Return `masses` by sums over each cell's run of atoms, which is quicker for long runs."""
        times = np.minimum(self.values, cap) if self.reach > cap else self.values
        nodes = np.arange(math.ceil(times[-1] / step * (1 - 10 * TIE)) + 1) * step
        starts = np.searchsorted(times, nodes * (1 - 10 * TIE))
        cells = np.flatnonzero(np.diff(starts, append=len(times)))
        masses, upper = np.zeros(len(nodes)), np.zeros(len(nodes))
        masses[cells] = np.add.reduceat(self.probs, starts[cells])
        upper[cells] = np.add.reduceat(self.probs * times, starts[cells])
        upper = (upper - masses * nodes)[:-1] / step
        return masses - np.diff(upper, prepend=0, append=0)


class Density:
    """A law with a density, times `total`, with its times counted in `unit`.

    Attributes
    ----------
    tail : callable
        A quick `sf` for a total of 1: a parabola between each two `knots`.
    """

    def __init__(self, law: Law, unit: float) -> None:
        self.law, self.unit, self.total = law, unit, 1.0
        self.mean, self._quick = law.mean / unit, False
        self.corners = np.array([end for end in law.support if end < math.inf]) / unit
        self.knots = knots = self._knots()
        widths = np.diff(knots)
        tail, middles = (law.sf(x * unit) for x in (knots, knots[:-1] + widths / 2))
        excess = np.append(from_top(widths * (tail[:-1] + 4 * middles + tail[1:]) / 6), 0)
        if tail[-1] * knots[-1] > 1e-13 * excess[0]:
            excess += self.mean - excess[0]
        scale = self.mean / excess[0]
        self._excess = CubicHermiteSpline(knots, scale * excess, -tail)
        self.reach = float(knots[np.argmax(np.append(excess[:-1], 0) <= 1e-14 * excess[0])])
        bend = 2 * (tail[:-1] - 2 * middles + tail[1:])
        parabolas = [bend / widths**2, (np.diff(tail) - bend) / widths, tail[:-1]]
        self.tail = PPoly(scale * np.array(parabolas), knots)
        self._integral = self.tail.antiderivative()

    def _knots(self) -> Array:
        """Return the points of the law's quadrature, more between them, and more at steep ends."""
        law = self.law
        points = law.quadrature(survival=True).points / self.unit
        points = points[(points > 1e-14 * self.mean) & (points < 1e14 * self.mean)]
        knots = np.unique(np.concatenate([[0], points, self.corners]))
        low, high = knots[1], knots[-1]
        while law.cdf(low * self.unit) - law.cdf(0) > 1e-9 and low > 1e-76:
            low /= 1e4
        while law.sf(high * self.unit) * high > 1e-14 * self.mean and high < 1e80:
            high *= 1e4
        between = knots[:-1, None] + np.diff(knots)[:, None] * np.arange(8) / 8
        ladder = np.geomspace(low, high, math.ceil(50 * math.log(high / low)) + 1)
        self.landmarks = np.append(knots[::10], ladder[ladder < knots[1]][::100])
        return np.unique(np.concatenate([between.ravel(), knots, ladder]))

    def quickened(self) -> "Density":
        """Return a copy whose `sf` is read off `tail`, within about 3e-8 except on a cusp."""
        quick = copy.copy(self)
        quick._quick = True
        return quick

    def times(self, total: float) -> "Density":
        scaled = copy.copy(self)
        scaled.total, scaled.mean = total * self.total, total * self.mean
        return scaled

    def sf(self, x: Array) -> Array:
        if self._quick:
            return self.total * self.tail(np.clip(x, 0, self.knots[-1]))
        return self.total * self.law.sf(x * self.unit)

    def excess(self, x: Any) -> Array:
        """Return the integral of the tail from x on."""
        return self.total * self._excess(np.minimum(x, self.reach))

    def masses(self, step: float, cap: float) -> Array:
        """Return the masses on the nodes, with times above `cap` cut down to it."""
        nodes = np.arange(math.ceil(min(self.reach, cap) / step - 1e-9) + 1) * step
        nodes = np.minimum(nodes, self.reach)
        # Of the two integrals of the tail, the smaller has the smaller rounding error.
        early = cap < self.law.mean / self.unit
        tail = np.diff(self._integral(nodes) if early else -self._excess(nodes)) / step
        return -self.total * np.diff(np.concatenate([[1], tail, [0]]))


Time: TypeAlias = Atoms | Density


def in_unit(law: Law, unit: float) -> Time:
    """Return a law with its times counted in `unit`."""
    return Density(law, unit) if law.atoms is None else Atoms(law.atoms[0] / unit, law.atoms[1])


def listed_sums(time: Time, weights: Mapping[int, float]) -> tuple[Time, dict[int, float]]:
    """Split a mixture of sums of k ≥ 1 such times, with `weights[k]`, in two.

    The sums of few terms are the least smooth, and are returned as one measure that needs no
    lattice. The weights of the others come second.
    """
    rest = dict(weights)
    if isinstance(time, Density):
        return time.times(rest.pop(1, 0.0)), rest
    values, probs, sums = [np.empty(0)], [np.empty(0)], time
    for count in range(1, _MOST_TERMS + 1):
        if count in rest:
            values.append(sums.values)
            probs.append(sums.probs * rest.pop(count))
        if not rest or len(sums.values) * len(time.values) * count > _MOST_SUMS:
            break
        sums = merged(np.add.outer(sums.values, time.values), np.outer(sums.probs, time.probs))
    return merged(np.concatenate(values), np.concatenate(probs)), rest


def merged(values: Array, probs: Array, scale: float = 0.0) -> Atoms:
    """Sort and join atoms that only rounding parts, at their own size or at that of `scale`."""
    order = np.argsort(values, axis=None, kind="stable")
    values, probs = values.ravel()[order], probs.ravel()[order]
    new = np.diff(values, prepend=-np.inf) > TIE / 10 * np.maximum(values, scale)
    return Atoms(values[new], np.bincount(np.cumsum(new) - 1, probs).astype(float))


def coarsened(atoms: Atoms, cells: Array | float = 0.0) -> Atoms:
    """Join very many light atoms into short runs at their means, each within one of the `cells`."""
    if len(atoms.values) < 2 * _RUNS:
        return atoms
    places = np.floor(np.cumsum(atoms.probs) * _RUNS) + cells
    heavy = atoms.probs * _RUNS > 0.5
    starts = np.flatnonzero(np.append(True, (np.diff(places) > 0) | heavy[1:] | heavy[:-1]))
    firsts, probs = atoms.values[starts], np.add.reduceat(atoms.probs, starts)
    rises = atoms.values - np.repeat(firsts, np.diff(starts, append=len(places)))
    return Atoms(firsts + np.add.reduceat(atoms.probs * rises, starts) / probs, probs)


def in_groups(values: Array, probs: Array, groups: int) -> tuple[Array, Array]:
    """Replace each narrow group of sorted atoms by two with the same first three moments."""
    # No group is wide in its mass, in the ratio of its ends, or against a Poisson probability.
    edges = [
        values[np.searchsorted(np.cumsum(probs) / probs.sum(), np.arange(groups) / groups)],
        np.geomspace(max(values[1], 1e-9), values[-1], groups),
        np.linspace(np.sqrt(values[0]), np.sqrt(values[-1]), groups) ** 2,
    ]
    starts = np.unique(np.searchsorted(values, np.concatenate(edges)).clip(max=len(values) - 1))
    starts = np.union1d(0, starts)
    mass = np.add.reduceat(probs, starts)
    mean = np.add.reduceat(probs * values, starts) / mass
    offsets = values - np.repeat(mean, np.diff(starts, append=len(values)))
    squares = probs * offsets**2
    variance = np.add.reduceat(squares, starts) / mass + 1e-200
    lean = np.add.reduceat(squares * offsets, starts) / mass / variance / 2
    half = np.sqrt(variance + lean**2)
    points = np.append(mean + lean - half, mean + lean + half)
    shares = np.append(1 + lean / half, 1 - lean / half) / 2
    return np.maximum(points, 0), np.tile(mass, 2) * shares


def exceeds(
    first: Time, second: Time, by: float = 0.0, cap: float = math.inf, second_cap: float = math.inf
) -> float:
    """Return the mass of first > second + `by`, for independent times, each cut at its cap."""
    if not first.total * second.total:
        return 0.0
    if isinstance(first, Atoms) and (
        isinstance(second, Density) or len(first.values) < len(second.values)
    ):
        room = np.minimum(first.values, cap) * (1 - 2 * TIE * isinstance(second, Atoms)) - by
        longer = np.where(room > second_cap, 0, second.sf(room))
        return float(first.probs @ np.where(room > 0, second.total - longer, 0))
    if isinstance(second, Atoms):
        points, weights = second.values, second.probs
    else:
        assert isinstance(first, Density)
        cuts = np.concatenate([first.landmarks, first.corners, [cap, second_cap + by]]) - by
        rule = second.law.quadrature(cuts=cuts * second.unit)
        points, weights = rule.points / second.unit, second.total * rule.weights
    points = np.minimum(points, second_cap) + by
    below = points < cap
    return float(weights[below] @ first.sf(points[below]))


def ties(first: Time, second: Time) -> float:
    """Return the mass of first = second, for independent times."""
    if isinstance(first, Density) or isinstance(second, Density):
        return 0.0
    below = np.where(first.values > 0, first.values * (1 - 2 * TIE), -1)
    return float(first.probs @ (second.sf(below) - second.sf(first.values)))


def common_step(values: Array, most: float, slack: float = 0.0) -> float:
    """Return the longest step with the values among its first `most` multiples, or 0 for none.

    A value may miss its multiple by `slack`.
    """
    largest = float(values.max())
    if largest == 0:
        return 0.0
    shares, cells = values / largest, 1
    allowed = TIE * shares + slack / largest
    while (off := np.abs(shares * cells - np.rint(shares * cells)) > allowed * cells).any():
        first = np.argmax(off)
        place = Fraction(float(shares[first] * cells))
        near = TIE / 2 * place + slack / largest * cells
        limit = 2
        while abs(place.limit_denominator(limit) - place) > near and limit < most:
            limit *= 2
        cells *= max(place.limit_denominator(limit).denominator, 2)
        if cells > most:
            return 0.0
    return largest / cells


def unrounded(gap: Time, service: Time) -> tuple[Time, Time, float]:
    """Put atoms back on a lattice that they miss only from the tenth digit or so on.

    The simulator takes such times for equal too. How far they may have moved comes last.
    """
    if isinstance(gap, Atoms) and isinstance(service, Atoms):
        values = np.append(gap.values, service.values)
        slack = TIE * (64 * gap.mean + float(values.max()))
        # Very short services would be moved to 0.
        telling = len(values) >= FEWEST and slack < 1e-7 * service.mean
        step = common_step(values, 1e6, slack) if telling else 0
        if step and not common_step(values, 1e6):
            gap, service = (
                merged(np.rint(x.values / step) * step, x.probs) for x in (gap, service)
            )
            return gap, service, slack
    return gap, service, 0.0


def first_step(scale: float, grain: float, *times: Time) -> float:
    """Return a step near `scale` whose halves end at `grain`, or put the laws' corners on nodes."""
    if is_sketch():
        return scale
    if grain > 10 / MOST_CELLS:  # a finer one is never reached
        return grain * 2.0 ** max(math.floor(math.log2(scale / grain)), 0)
    choices = [np.concatenate([time.corners for time in times])]
    choices += [time.corners for time in sorted(times, key=lambda t: isinstance(t, Density))]
    for corners in choices:
        if (step := common_step(corners, 1e6)) > scale / 64:
            return step * 2.0 ** math.floor(math.log2(scale / step))
    return scale

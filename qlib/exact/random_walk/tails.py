"""The tail of a customer's wait or sojourn in a `Limit`: the batch's wait W, plus some services.

The jumps and corners of the tail come from the atom of W at 0, followed by the first
moves of the walk or by its likeliest paths. These parts are computed directly, and only what
is left, which is smoother, is interpolated between the cells. The largest atoms of the services
are then added by a sum over them, and the other services on the lattice.
"""

import math
from collections.abc import Callable

import numpy as np

from qlib.errors import NotAvailable
from qlib.exact._cells import TIE, Atoms
from qlib.exact._limit import Estimate, through_cells
from qlib.exact.random_walk.factor import Factor
from qlib.exact.random_walk.grid import Grid
from qlib.exact.random_walk.limit import AIM, Limit
from qlib.exact.random_walk.paths import sum_beyond
from qlib.exact.random_walk.work import Work
from qlib.laws.base import Array

_MOST_SHIFTS = 32  # unless all atoms can be taken within
_MOST_TERMS = 300_000  # for one value of the tail


class LimitTail:
    """The mass beyond x of W, weighted by `alone`, and of W + `work`, in the limit of a grid."""

    def __init__(self, walk: Limit, grid: Grid, work: Work, alone: float) -> None:
        self._walk, self._grid = walk, grid
        self._moves = None if walk.paths else walk.first_moves(grid)
        self._shifts, self._others = _split(work, alone, _MOST_TERMS // self._terms())
        self._rest_of_wait = walk.after_paths
        self._rest_of_others: Callable[[Array], Array] = np.zeros_like
        error = walk.error * self._shifts.total
        if self._shifts.total and not walk.paths:
            found = self._settle(self._wait_less_first_moves, AIM)
            self._rest_of_wait, error = found.function, found.error * self._shifts.total
        if self._others.total > 1e-12:
            found = self._settle(self._others_after_a_wait, max(AIM - error, AIM / 3))
            self._rest_of_others = found.function
            error += found.error
        self.error = float(max(error + grid.error * (not walk.paths), walk.error))
        if grid.scales:
            self._times, self._far, error = grid.far(work, alone)
            self.error = max(self.error, error)

    def _terms(self) -> int:
        """Return about how many look-ups among atoms one value of the wait's tail is worth."""
        walk = self._walk
        if walk.paths:
            return 100 + walk.paths.terms
        return 20 + (self._moves.terms if self._moves else 0)

    def _settle(self, tail: Callable[[Factor], Array], aim: float) -> Estimate:
        walk, grid = self._walk, self._grid

        def estimate(factor: Factor) -> Estimate:
            return through_cells(tail(factor), factor.step, grid.edge)

        return grid.settle(estimate, "its probabilities", walk.ripple, aim)

    def _wait_less_first_moves(self, factor: Factor) -> Array:
        if not self._moves:
            return factor.tail()
        return factor.tail() - self._walk.empty * self._moves.on_lattice(factor.step, factor.cells)

    def _others_after_a_wait(self, factor: Factor) -> Array:
        """Return the tail with the services that are no shifts, less what `_near` sums itself."""
        walk, others = self._walk, self._others
        transform = others.transform(factor.of_time)
        if walk.paths:
            empty, tail, _ = walk.beyond_paths(factor)
            masses = -np.diff(tail, prepend=1 - empty * walk.paths.waits.total)
            known = walk.paths.waits.total * others.listed.total
            below = factor.added(masses, transform)
            if others.rest:
                waits = walk.paths.waits.masses(factor.step, math.inf)
                below += empty * factor.added(waits, transform - factor.of_time(others.listed))
        else:
            empty, known = walk.empty, others.listed.total
            transform *= factor.empty * factor.ascents
            below = np.cumsum(factor.inverse(transform - empty * factor.of_time(others.listed)))
        for leaves, part in others.leaves:
            known += leaves.total * part.total
            below -= empty * factor.added(
                leaves.masses(factor.step, math.inf), factor.of_time(part)
            )
        return others.total - empty * known - below

    def sf(self, x: Array) -> Array:
        # The tail is flat between nodes, and is known best in the middle. Each time may miss its
        # node by a little, and a sum by more.
        if grain := self._walk.steps.grain:
            x = (np.floor((x * (1 + TIE) + 200 * TIE) / grain) + 0.5) * grain
        near, scales = x <= self._grid.edge, self._grid.scales
        values = np.empty(len(x))
        values[near] = self._near(x[near])
        if scales:
            known = scales.cap / 1000
            values[~near] = np.interp(np.minimum(x[~near], known), self._times, self._far)
            if (values[x > known] > self.error).any():
                raise NotAvailable(
                    f"the tail is too heavy to be found beyond {known * self._walk.steps.unit:.3g}"
                )
            values[x > min(known, self._times[-1])] = 0
        return values

    def _near(self, x: Array) -> Array:
        paths, listed = self._walk.paths, self._others.listed
        if paths and isinstance(listed, Atoms):
            total = self._walk.empty * sum_beyond(paths.waits, listed, x)
        else:
            total = self._walk.empty * listed.sf(x)
        total += self._rest_of_others(x)
        for leaves, part in self._others.leaves:
            total += self._walk.empty * sum_beyond(leaves, part, x)
        shifts = self._shifts.values
        rows = max(_MOST_TERMS // max(len(shifts), 1), 1)
        for low in range(0, len(x) if len(shifts) else 0, rows):
            waits = x[low : low + rows, None] - shifts
            waits[np.abs(waits) <= TIE * shifts] = 0
            total[low : low + rows] += self._wait(waits) @ self._shifts.probs
        return total

    def _wait(self, x: Array) -> Array:
        walk, later = self._walk, x > 0
        values = np.where(x < 0, 1, 1 - walk.empty)
        points = x[later]
        values[later] = self._rest_of_wait(points)
        if walk.paths:
            known = walk.paths.leaving(points) / (1 - walk.steps.tie) + walk.paths.waits.sf(points)
            values[later] += walk.empty * known
        elif self._moves:
            values[later] += walk.empty * self._moves.beyond(points)
        return np.minimum(values, np.where(later, 1 - walk.empty, 1))


def _split(work: Work, alone: float, most: int) -> tuple[Atoms, Work]:
    """Return the atoms of some work and an atom `alone` at 0, and the work for the lattice.

    Of more than `most` atoms only the largest are taken.
    """
    shifts, others, listed = Atoms(np.zeros(1), np.array([alone])), work, work.listed
    if isinstance(listed, Atoms):
        large = np.zeros(len(listed.probs), dtype=bool)
        large[np.argsort(listed.probs)[-_MOST_SHIFTS:]] = True
        large &= listed.probs > 1e-3
        large |= len(large) <= most
        shifts = Atoms(np.append(0, listed.values[large]), np.append(alone, listed.probs[large]))
        others = work.without(large)
    return Atoms(shifts.values[shifts.probs > 0], shifts.probs[shifts.probs > 0]), others

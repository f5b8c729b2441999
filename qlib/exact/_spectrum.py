"""A measure whose mass crowds in clusters around the nodes of a lattice.

A finer lattice that resolved the clusters would be mostly empty. So each count of steps has a row,
which holds the transform of its offsets. Sums of times multiply these transforms one frequency at
a time, and a few frequencies are enough to interpolate the others. A fine lattice is then laid
only around the time that is asked for.
"""

import itertools
import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np
from scipy import fft, special
from scipy.interpolate import BSpline, NdBSpline, make_interp_spline

from qlib._progress import note
from qlib.errors import NoExactMethod
from qlib.exact._aggregation import settled_share
from qlib.exact._cells import TIE
from qlib.exact._counts import check_size
from qlib.exact._events import added, from_top
from qlib.exact._limit import LOOSEST
from qlib.exact._offsets import Counts, NearLattice, Waves, turned
from qlib.laws.base import Array

AIM = 1.5e-7  # for each source of error
_MOST_WORK = 6e7  # in cells of the FFTs at all frequencies
_OVERHEAD = 4000  # cells that take as long as a frequency with none
_MOST_ATOMS = 100_000  # that count as work: a larger sample is allowed more time
_MOST_TERMS = 2e7  # for the tail around one node
_FEW_ROWS = 24  # which are summed directly
_OVERSAMPLING = 12  # of the sum of more
_NEIGHBOURS = 6  # from which a frequency is predicted

# Takes a frequency. Returns the rows from `lowest_count` on, and the work that they took.
Column = Callable[[float], tuple[Waves, int]]


def lowest_count(near: NearLattice, span: float) -> int:
    return -math.ceil(span / near.step) - 2


def alike_rows(near: NearLattice, span: float, frequency: float) -> float:
    """Return how many rows add up their errors at a frequency: those within one wave."""
    return 1 + 1 / (frequency + 4 / span) / near.step


class Spectrum:
    """The rows of a `column`, whose details are about `width` wide, with no offset above `span`.

    Attributes
    ----------
    cell : float
        The step of the fine lattice: the laws' grain, unless a longer one is enough.
    error : float
        That of `excess`, if the rows themselves are within 2 `AIM`.
    """

    def __init__(self, column: Column, near: NearLattice, width: float, span: float) -> None:
        self._column, self._near, self._width, self._span = column, near, width, span
        self._lowest = lowest_count(near, span)
        self._low = 4 / span  # frequencies lie evenly below this, and in equal ratios above it
        self._columns: dict[float, Waves] = {}  # by `_place`
        self._work, self._unsettled = 0, 0.0
        self._around = lru_cache(32)(self._tail_around)
        base = near.grain or near.step
        self.cell = max(base * 2.0 ** math.floor(math.log2(width / 2 / base)), near.grain)
        self._compute(0.0)
        self._extend()
        self._narrow()
        check_size(self._terms, "lattice points", _MOST_TERMS)
        self.error = self._refine() + self._unsettled + 2 * AIM
        if not self.error <= LOOSEST:
            raise NoExactMethod(f"the clusters of the times leave an error of {self.error:.1g}")

    @property
    def _terms(self) -> float:
        """The work of `masses`, in cells of an FFT."""
        rows = len(self.neighbours(0))
        return 16 * self._span / self.cell + 2 * _OVERSAMPLING * rows * len(self._columns)

    def _refine(self) -> float:
        """Halve the cell while that pays, and return the error that is left."""
        errors: list[float] = []
        while self.cell > 1.5 * self._near.grain:
            costly = 2 * self._work > _MOST_WORK or 2 * self._terms > _MOST_TERMS
            # Atoms off the nodes keep the error where it is, until the grain is reached.
            stalled = len(errors) > 2 and errors[-1] > errors[-3] / 1.5
            stalled &= self._work * self.cell > _MOST_WORK * self._near.grain
            if errors and (errors[-1] < AIM or costly or stalled):
                return 2 * errors[-1]
            self.cell /= 2
            self._extend()
            if self.cell > 1.5 * self._near.grain:
                errors.append(self._change() + self._hidden())
                note("resolving the clusters", settled_share(min(errors[-1], 1), AIM))
        return 0.0

    def _place(self, frequency: Array | float) -> Array:
        return np.arcsinh(frequency / self._low)

    def _compute(self, place: float) -> Waves:
        self._columns[place], work = self._column(self._low * math.sinh(place))
        atoms = len(self._near.gap.counts) + len(self._near.service.counts)
        self._work += work + _OVERHEAD + min(atoms, _MOST_ATOMS)
        return self._columns[place]

    def _extend(self) -> None:
        """Add the frequencies up to those of `cell`, and more wherever they are ill predicted."""
        steps, end = [max(self._columns)], float(self._place(math.pi / self.cell))
        # The wave of a rare far offset must not look constant at the frequencies and their middles.
        detail = max(self._width, self._near.most_offset / 2)
        while steps[-1] < end:
            next_peak = self._low * math.sinh(steps[-1]) + math.pi / detail
            steps.append(min(steps[-1] + 1, float(self._place(next_peak))))
        places = np.interp(steps, [steps[0], steps[-1]], [steps[0], end]).tolist()
        for place in places[:0:-1]:
            self._compute(place)
        doubtful = list(itertools.pairwise(places))
        while doubtful:
            known, halves, misses = np.array(sorted(self._columns)), [], []
            for low, high in doubtful:
                middle = (low + high) / 2
                # Once the middle is known, the spline misses far less than its prediction did.
                alike = alike_rows(self._near, self._span, self._low * math.sinh(middle))
                miss = self._miss(known, middle) * alike * math.sqrt(high - low) / 5
                if miss > AIM:
                    halves += [(low, middle), (middle, high)]
                    misses.append(miss)
            doubtful = halves
            if self._work * (1 + len(halves) / len(self._columns)) > _MOST_WORK:
                self._unsettled += 5 * math.hypot(*misses)
                break

    def _miss(self, known: Array, place: float) -> float:
        """Compute a frequency, and return how far it is from what its neighbours predict."""
        known = np.append(-known[_NEIGHBOURS:0:-1], known)
        last = np.searchsorted(known, place) + _NEIGHBOURS // 2
        nodes = known[:last][-_NEIGHBOURS:]
        terms = [-self._compute(place)]
        for node in nodes:
            others, rows = nodes[nodes != node], self._columns[abs(node)]
            weight = float(np.prod((place - others) / (node - others)))
            terms.append(weight * (rows if node >= 0 else rows.conj()))
        return float(np.abs(added(*terms)).max())

    def _interpolated(self, counts: Counts) -> BSpline:
        """Return the rows of some counts, as a function of a frequency's `_place`."""
        places = np.array(sorted(self._columns))
        table = np.zeros((len(places), len(counts)), dtype=complex)
        for line, place in zip(table, places, strict=True):
            rows = self._columns[place]
            present = counts - self._lowest < len(rows)
            line[present] = rows[counts[present] - self._lowest]
        places, table = np.append(-places[:0:-1], places), np.vstack([table[:0:-1].conj(), table])
        return make_interp_spline(places, table, k=5)

    def _narrow(self) -> None:
        """Shorten `_span` while little mass lies beyond it, as seen through a wide blur."""
        last = len(self._columns[0.0]) + self._lowest
        counts, orders = np.unique(np.geomspace(1, last, 24).astype(np.intp)) - 1, np.arange(65.0)
        spline = self._interpolated(counts)
        while 32 * self.cell < (shorter := self._span / 2**0.5):
            blurred = spline(self._place(orders * (math.pi / 2 / shorter)))
            blurred *= special.erfc(orders / 6 - 5.3)[:, None] / 2
            outside = np.cumsum(fft.irfft(blurred, axis=0)[32:96], axis=0)
            if np.abs(outside).max() * (1 + shorter / self._near.step / 8) > AIM / 4:
                break
            self._span = shorter

    def _change(self) -> float:
        """Return how far the last halving moved the tail, in the rows with the finest details."""
        cell, step = self.cell, self._near.step
        start = self._place(math.pi / cell / 2)
        detail = added(*(np.abs(rows) for place, rows in self._columns.items() if place > start))
        counts = np.union1d(0, np.argsort(detail[-self._lowest :])[-2:])
        halves = math.ceil(min(2 * self._span, step) / cell)
        x = np.add.outer(np.rint(counts * step / cell), np.arange(1 - halves, halves) / 2) * cell
        x = x[(x >= 0) & (np.rint(x / step) == counts[:, None])]
        return float(np.abs(self._excess(x, cell) - self._excess(x, 2 * cell)).max())

    def _hidden(self) -> float:
        """Return half the mass that passes for an atom on a node, but only lies very near it.

        At a far higher frequency a true atom is still in step, and such a cluster is not.
        """
        shortest = max(self._near.grain, 100 * TIE * self._near.reach)
        turns = 2 * round(0.19 * self.cell / shortest) + 1
        if turns == 1:
            return 0.0
        first, second = (self._column(2 * math.pi * k / self.cell)[0] for k in (1, turns))
        return float(np.abs(added(np.abs(first), -np.abs(second))).max()) / 2

    def neighbours(self, count: int) -> Counts:
        """Return the counts whose rows reach the times that are nearest to this one."""
        reach = math.floor(self._span / self._near.step + 0.5)
        return np.arange(count - reach, count + reach + 1)

    def masses(self, counts: Counts, centre: int, cell: float) -> tuple[int, Array, Array]:
        """Lay a fine lattice around the count `centre`, and put the rows of `counts` on it.

        Returns its first node, the masses, and the part of them that is a density.
        """
        step = self._near.step
        reach = self._span + step * self.neighbours(0)[-1]
        size = 2 * fft.next_fast_len(math.ceil(reach / cell) + 8, real=True)
        first = round(centre * step / cell) - size // 2
        frequencies = 2 * np.pi / cell * fft.rfftfreq(size)
        shift = turned(frequencies * (first * cell - centre * step))
        masses = fft.irfft(self._summed(counts, centre, frequencies) * shift, size)
        # Atoms on the nodes lie mostly on the even ones, so the density is read off the others.
        odd = masses * ((first % 2 + np.arange(size)) % 2)
        return first, masses, np.convolve(odd, np.array([-1, 0, 9, 16, 9, 0, -1]) / 16, "same")

    def _summed(self, counts: Counts, centre: int, frequencies: Array) -> Waves:
        """Return the transform of some rows together, with times counted from the node `centre`.

        That is a Fourier series in the frequency. If it is long, one FFT gives it as a spline.
        """
        if not len(counts):
            return np.zeros(len(frequencies), dtype=complex)
        spline, orders = self._interpolated(counts), counts - centre
        places, angles = self._place(frequencies), frequencies * self._near.step
        if len(counts) <= _FEW_ROWS:
            series = np.polynomial.polynomial.polyval(turned(-angles), spline(places).T, False)
            return series * turned(-angles * orders[0])
        size = fft.next_fast_len(_OVERSAMPLING * 2 * int(np.abs(orders).max()) + 1)
        terms = np.zeros((len(spline.c), size), dtype=complex)
        terms[:, orders] = spline.c * 3 / (2 + np.cos(2 * np.pi * orders / size))
        series = fft.fft(terms)[:, np.arange(-1, size + 2) % size]
        both = NdBSpline((spline.t, np.arange(-3.0, size + 4)), series, (5, 3))
        return both(np.column_stack([places, angles / (2 * np.pi) % 1 * size]))

    def _tail_around(self, count: int, cell: float) -> tuple[int, Array, Array]:
        counts = self.neighbours(count)
        first, masses, density = self.masses(counts, count, cell)
        above = self._columns[0.0][count + 1 - self._lowest : counts[-1] + 1 - self._lowest]
        return first, from_top(masses[1:]) - above.real.sum(dtype=float), density

    def _excess(self, x: Array, cell: float) -> Array:
        nearest, grain, values = np.rint(x / self._near.step), self._near.grain, np.zeros(len(x))
        x = x * (1 + TIE)
        if grain:  # the tail is flat between its multiples
            x = (np.floor(x / grain) + 0.5) * grain
        for count in np.unique(nearest[nearest < len(self._columns[0.0])]):
            first, tail, density = self._around(int(count), cell)
            places = np.clip(x[nearest == count] / cell - first, 0, len(tail) - 1)
            nodes = places.astype(np.intp)
            # The sum over the later nodes becomes one over the grains, by Euler and Maclaurin.
            share, slope = places - nodes, density[nodes + 1] - density[nodes]
            bend = 1 / 12 - share**2 / 2 + (grain / cell) ** 2 / 24
            values[nearest == count] = tail[nodes] + density[nodes] * (0.5 - share) + slope * bend
        return values

    def excess(self, x: Array) -> Array:
        """Return the mass beyond x, less that of the rows above the count nearest to x."""
        return self._excess(x, self.cell)

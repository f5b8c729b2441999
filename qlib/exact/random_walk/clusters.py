"""What the offsets change in the walk, when both laws lie near a lattice but not on it.

The walk of the rounded times is solved on that lattice. The offsets then decide its ties: they
spread each of its atoms into a cluster, which may reach its neighbours. At one frequency of the
offsets, Spitzer's identity holds for the counts as it does on any lattice. Only the cut at 0 joins
the frequencies, and it concerns only the few rows near 0.

All this is a correction of the size of one atom of the wait, so a few digits of it are enough.
The first step, a first service and their sum are the least smooth, and are summed directly.
"""

import bisect
import math
from collections.abc import Callable, Mapping
from functools import partial

import numpy as np
from scipy import fft

from qlib.exact._cells import Atoms
from qlib.exact._counts import check_size
from qlib.exact._offsets import NearLattice, Split, Waves, turned
from qlib.exact._spectrum import AIM, Spectrum, alike_rows, lowest_count
from qlib.exact.random_walk.series import exponential, minus_log, mixed_powers
from qlib.laws.base import Array

_LONGEST = 2**22  # of the circles of counts
_MOST_PAIRS = 200_000  # of a service and a gap, for one value of a tail
_SINGLE = 2**13  # on a longer circle the atoms are so small that single precision is enough

# Takes a frequency and the length of a circle. Returns rows, and what spills over that circle.
OnCircle = Callable[[float, int], tuple[Waves, float]]


class Clusters:
    """The change of a walk in which, with rounded times, a share `empty` of batches do not wait.

    The tail of that wait falls by about exp(−2 `rate`) with each count.

    Attributes
    ----------
    empty, shift, error : float
        The true P(W = 0), the change of E(W), and their error.
    """

    def __init__(
        self, near: NearLattice, batch: Mapping[int, float], rate: float, empty: float
    ) -> None:
        self.near, self._batch, self._rate, self._rounded_empty = near, batch, rate, empty
        self._single = batch.get(1, 0.0)
        self._shortest = 2 * round(near.reach / near.step) + 16
        check_size(self._shortest, "lattice points", _LONGEST)
        # By Chernoff's bound, this many steps end above 0 with a chance below exp(−16).
        steps = 16 / (1 - float(self._moves(0.0, self._shortest, double=True)[1][0].real))
        services = sum(count * chance for count, chance in batch.items())
        self._width, self._span = near.width(services), near.span(services, max(batch), steps)
        self._lowest = lowest_count(near, self._span)
        self._shortest = max(self._shortest, -4 * self._lowest)

        jumps = self._spectrum(self._jumps)
        self._cut = _Cut(near, jumps, empty, self._single)
        self.empty = empty * math.exp(-self._cut(0.0).real)
        self.shift, self.error = self._shift(), jumps.error

    def _spectrum(self, on_circle: OnCircle) -> Spectrum:
        sizes = [(-1.0, self._shortest), (math.inf, self._shortest)]  # of the frequencies so far

        def column(frequency: float) -> tuple[Waves, int]:
            # The nearest frequencies on both sides say how long a circle this one may need.
            place = bisect.bisect(sizes, (frequency, 0))
            size, work = min(sizes[place - 1][1], sizes[place][1]), 0
            while True:
                size = fft.next_fast_len(size)
                check_size(size, "lattice points", _LONGEST)
                rows, spill = on_circle(frequency, size)
                work += size * (1 + len(self._batch) // 32)
                if spill * alike_rows(self.near, self._span, frequency) < 2 * AIM:
                    sizes.insert(place, (frequency, size))
                    return rows, work
                size = size * 3 // 2

        return Spectrum(column, self.near, self._width, self._span)

    def _moves(self, frequency: float, size: int, double: bool = False) -> tuple[Waves, ...]:
        """Return the tilted transforms of a service, a step, and its part from a batch of one."""
        # Where clusters overlap, the rounding errors of their rows add up.
        double = double or size < _SINGLE * (1 + self._span / self.near.step)
        kind = np.complex128 if double else np.complex64
        service = fft.fft(self.near.service.rows(frequency, self._rate).astype(kind), size)
        gap = fft.fft(self.near.gap.rows(frequency, -self._rate).astype(kind), size).conj()
        return service, mixed_powers(service, self._batch) * gap, self._single * service * gap

    def _untilted(self, terms: Waves, end: int) -> Waves:
        counts = np.arange(self._lowest, end)
        return (terms[counts] * np.exp(-self._rate * counts)).astype(terms.dtype)

    def _jumps(self, frequency: float, size: int) -> tuple[Waves, float]:
        """Return the rows near 0 of ν less the first step, weighted by P(W = 0)."""
        _, move, first = self._moves(frequency, size)
        terms = self._rounded_empty * fft.ifft(minus_log(1 - move) - first)
        return self._untilted(terms, 1 - self._lowest), _spill(terms)

    def _shift(self) -> float:
        """Return the mean of the offsets of ν, from its transform at a very low frequency."""
        frequency, size, shift = 1e-4 / self._span, self._shortest, math.inf
        while True:
            size = fft.next_fast_len(size)
            check_size(size, "lattice points", _LONGEST)
            terms = fft.ifft(minus_log(1 - self._moves(frequency, size, double=True)[1]))
            above = self._untilted(terms, size // 2)[1 - self._lowest :].sum()
            before, shift = shift, -float((above + self._cut(frequency)).imag) / frequency
            if abs(shift - before) < AIM / 4 / self._rounded_empty:
                return shift
            size *= 2

    def _delays(
        self, counts: Mapping[int, float], heavy: Split | None, frequency: float, size: int
    ) -> tuple[Waves, float]:
        """Return the rows of W plus some services, less the parts that are summed directly."""
        service, move, first = self._moves(frequency, size)
        terms, alone = fft.ifft(minus_log(1 - move)), counts.get(0, 0.0)
        rises = terms.copy()
        rises[0], rises[size // 2 :] = self._cut(frequency), 0
        delays = exponential(fft.fft(rises)) * mixed_powers(service, counts)
        if heavy:
            rise = fft.ifft(first)
            rise[0], rise[size // 2 :] = self._single * self.near.near_ties(frequency), 0
            delays -= counts[1] * fft.fft(rise) * fft.fft(heavy.rows(frequency, self._rate), size)
        rows = fft.ifft(delays - counts.get(1, 0.0) * service - alone * (1 + first))
        # Below 0 anything may be added. All of ν, in place of its rises, leaves no edge at 0.
        rows = self.empty * self._untilted(rows + alone * (terms - rises), size // 2)
        return rows, max(self.empty * _spill(terms), float(np.abs(rows[-size // 16 :]).max()))

    def _heavy_services(self) -> Split | None:
        """Return the services that are worth adding to the first step directly, if any are."""
        near = self.near
        service = near.service.atoms
        if not self._single or near.grain > self._width / 64:  # the cells will reach that grain
            return None
        most = max(_MOST_PAIRS // len(near.gap.atoms.values), 1)
        heavy = np.sort(np.argsort(service.probs)[-most:])
        return Split(Atoms(service.values[heavy], service.probs[heavy]), near.step, math.inf)

    def tail(self, counts: Mapping[int, float]) -> tuple[Callable[[Array], Array], float]:
        """Return what the tail of W plus k services adds to the rounded one between the nodes.

        Here k has the probabilities `counts`. The error comes second.
        """
        heavy = self._heavy_services() if counts.get(1) else None
        spectrum = self._spectrum(partial(self._delays, counts, heavy))

        def excess(x: Array) -> Array:
            direct = counts.get(1, 0.0) * self.near.service_excess(x)
            if weight := counts.get(0, 0.0) * self._single:
                direct += weight * self.near.step_excess(x)
            if heavy:
                direct += counts[1] * self._single * self.near.rise_excess(heavy, x)
            return spectrum.excess(x) + self.empty * direct

        return excess, max(spectrum.error, self.error)


class _Cut:
    """What the cut at 0 adds to the rows of ν above 0, as a function of the frequency.

    That is what the rows up to 0 have above it, less what the later rows have below. The `jumps`
    are weighted by `empty`, and lack the first step of a batch of one, whose chance is `single`.
    """

    def __init__(self, near: NearLattice, jumps: Spectrum, empty: float, single: float) -> None:
        self._near, self._cell, self._single = near, jumps.cell, single
        counts = jumps.neighbours(0)
        first, *lower = jumps.masses(counts[counts <= 0], 0, jumps.cell)
        _, *higher = jumps.masses(counts[counts > 0], 0, jumps.cell)
        nodes = first + np.arange(len(lower[0]))
        masses, density = np.where(nodes > 0, lower, np.negative(higher)) / empty
        # Half of the density at node 0 lies above it, less half a grain.
        above = (lower[1][-first] + higher[1][-first]) * (1 - near.grain / jumps.cell) / 2 / empty
        masses[-first] += above
        density[-first] += above
        self._at_zero = float(jumps.excess(np.zeros(1))[0]) / empty - masses.sum()
        side = math.isqrt(len(nodes)) + 1  # laid out as a square, they need only its sides' waves
        parts = np.pad([masses - density, density], ((0, 0), (0, side**2 - len(nodes))))
        self._parts = parts.reshape(2, side, side)
        self._sides = np.array([nodes[0] + side * np.arange(side), np.arange(side)]) * jumps.cell

    def __call__(self, frequency: float) -> complex:
        down, across = turned(-frequency * self._sides)
        atoms, density = (self._parts @ across.real + 1j * (self._parts @ across.imag)) @ down
        # The density is spread evenly over the grains of each cell, so that it forms no comb.
        cell, grain = np.sinc(frequency / (2 * np.pi) * np.array([self._cell, self._near.grain]))
        first = self._single * self._near.near_ties(frequency)
        return complex(self._at_zero + atoms + density * cell / grain + first)


def _spill(terms: Waves) -> float:
    """Return about what a circle folds over: less than its terms halfway round."""
    return float(np.abs(terms[3 * len(terms) // 8 : 5 * len(terms) // 8]).max()) / 4

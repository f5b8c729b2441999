"""The first steps of the walk from 0, when a law has a density.

They give the wait's tail its sharpest corners. So they are computed both directly and on the
lattice, and only what the lattice has besides them is interpolated.
"""

import math

import numpy as np
from scipy import fft

from qlib.exact._cells import Atoms, Density, Time, exceeds, merged
from qlib.exact.random_walk.series import Series
from qlib.laws.base import Array

_MOST_ATOMS = 2000
_MOST_PAIRS = 500_000
_MOST_MOVES = 30
_CELLS = 2**14


class FirstMoves:
    """The mass beyond x of one step, and of a few more if many gaps are very short.

    Only a step's sharp part matters, so work is cut at twice the `window`, and gaps at it.
    """

    def __init__(self, work: Time, gap: Time, window: float) -> None:
        self._work, self._gap, self._window = work, gap, window
        self._sums: list[Atoms] = []
        if isinstance(work, Atoms) and isinstance(gap, Density):
            steep = np.max(gap.sf(np.maximum(gap.corners - 1e-4, 0)) - gap.sf(gap.corners + 1e-4))
            heavy = work.probs * max(steep, 1e-4) > 1e-8
            self._work = work = Atoms(work.values[heavy], work.probs[heavy])
            short = 1 - float(gap.sf(np.array(1e-4)))
            if short > 1e-3:
                self._sums = _heavy_sums(work, short, window)
        self._reach = max((sums.reach for sums in self._sums), default=0)
        if self._reach:
            self._times, self._below = _sums_below(gap, len(self._sums), self._reach)
        self.terms = len(work.corners)

    def first(self, x: float) -> float:
        return exceeds(self._work, self._gap, x, 2 * self._window, self._window)

    def beyond(self, x: Array) -> Array:
        gap, window = self._gap, self._window
        if isinstance(gap, Density) and self.terms > _MOST_ATOMS:
            gap = gap.quickened()
        total = np.array([exceeds(self._work, gap, point, 2 * window, window) for point in x])
        for number, sums in enumerate(self._sums):
            room = sums.values - x[:, None]
            total += np.interp(room, self._times, self._below[number], left=0) @ sums.probs
        return total

    def first_on_lattice(self, step: float) -> tuple[float, float]:
        """Return the mass of one step at 0, and beyond it."""
        work = self._work.masses(step, 2 * self._window)
        gap = self._gap.masses(step, self._window)[: len(work)]
        above = work.sum() - np.cumsum(work[: len(gap)])
        return float(gap @ work[: len(gap)]), float(gap @ above)

    def on_lattice(self, step: float, cells: int) -> Array:
        """Return `beyond` for each node of a lattice."""
        work = self._work.masses(step, 2 * self._window)
        total = _less(work, self._gap.masses(step, min(self._window, len(work) * step)), cells)
        if self._sums:
            series = Series(step, math.ceil(self._reach / step) + 2)
            power = one = series.of_time(self._gap)
            for sums in self._sums:
                power = power * one
                total += _less(sums.masses(step, math.inf), series.inverse(power), cells)
        return total


def _heavy_sums(work: Atoms, short: float, window: float) -> list[Atoms]:
    """Return the atoms of 2, 3, ... works that matter if each gap is short with this chance."""
    found, sums = [], work
    for count in range(2, _MOST_MOVES):
        if len(sums.values) * len(work.values) > _MOST_PAIRS:
            break
        sums = merged(np.add.outer(sums.values, work.values), np.outer(sums.probs, work.probs))
        heavy = (sums.probs * short**count > 1e-9) & (sums.values <= window)
        heavy[np.argsort(sums.probs)[:-_MOST_ATOMS]] = False
        sums = Atoms(sums.values[heavy], sums.probs[heavy])
        if not sums.reach:
            break
        found.append(sums)
    return found


def _less(first: Array, second: Array, cells: int) -> Array:
    """Return the mass of first − second beyond each of the first nodes."""
    second = second[: len(first)]
    size = fft.next_fast_len(len(first) + len(second), real=True)
    masses = fft.irfft(fft.rfft(first, size) * fft.rfft(second, size).conj(), size)[: len(first)]
    tail = np.zeros(cells)
    tail[: len(masses)] = (masses.sum() - np.cumsum(masses))[:cells]
    return tail


def _sums_below(gap: Time, count: int, end: float) -> tuple[Array, Array]:
    """Return times up to `end`, and at each the chance that 2, 3, ... gaps together are shorter."""
    times, chances = [], []
    shortest = 1e-15 * end
    while end > shortest:
        series = Series(end / (_CELLS - 1), _CELLS)
        power = one = series.of_time(gap)
        rows = []
        for _ in range(count):
            power = power * one
            rows.append(np.cumsum(series.inverse(power)))
        first = _CELLS // 8
        times.append((np.arange(first, _CELLS) + 0.5) * series.step)
        chances.append(np.array(rows)[:, first:])
        end = (first - 1) * series.step
    return np.concatenate(times[::-1]), np.concatenate(chances[::-1], axis=1)

"""The jumps ν of the wait on one lattice: the coefficients of −log(1 − E z^Y), for a step Y.

On a lattice that holds the whole range of the wait, they are taken on a circle between 1 and the
root e^θ of E z^Y = 1. There |E z^Y| < 1, so the logarithm has no branch to choose, and
P(W > k) ≤ e^(−θk) bounds what the FFT folds over. On a window, only their high frequencies are
taken here, and `scales` supplies the rest.
"""

import math

import numpy as np
from scipy import fft

from qlib.errors import NoExactMethod
from qlib.exact._cells import TIE, Atoms, Time
from qlib.exact._events import from_top
from qlib.exact.random_walk.scales import Scales, high_pass, leftover, taper
from qlib.exact.random_walk.series import TILT, Maximum, minus_log
from qlib.exact.random_walk.work import Work
from qlib.laws.base import Array

DECAY = 25  # over the whole range the FFT folds over about exp(−25),
FOLDING = 5e-10  # which with rounding stays below this


class Factor(Maximum):
    """The law of a batch's wait on `cells` cells: its whole range, or the window of `scales`.

    Attributes
    ----------
    error : float
        The fine detail of N that lies outside a window.
    """

    def __init__(
        self, gap: Time, work: Work, step: float, cells: int, scales: Scales | None = None
    ) -> None:
        self._scales = scales
        if scales:
            self._terms, self._rate = fine_terms(gap, work, step, cells), TILT / cells
            beyond = untilted_tail(self._terms, self._rate, 2 * cells)
            self.error = leftover(beyond, cells)
            beyond = beyond[:cells] + scales.smooth((np.arange(cells) + 0.5) * step)
        else:
            size = fft.next_fast_len(2 * cells, real=True)
            self._rate, self.error = DECAY / size, 0.0
            move = _move(gap, work, step, size, self._rate, math.inf)
            if not move[0].real < 1:
                raise NoExactMethod("the wait reaches beyond its lattice")
            self._terms = fft.irfft(minus_log(1 - move), size)
            beyond = untilted_tail(self._terms, self._rate, cells)
            if isinstance(gap, Atoms) and work.reach <= gap.values[0] * (1 + TIE):
                beyond[:] = 0  # nobody waits, not even by rounding
        super().__init__(step, beyond, whole=scales is None)

    def falls(self, count: int) -> Array:
        """Return the masses of ν at 0, −1, ..., which belong to the walk's descents."""
        places = -np.arange(count)
        masses = self._terms[places] * np.exp(-self._rate * places)
        if self._scales:
            masses += np.diff(self._scales.smooth((0.5 - np.arange(count + 1)) * self.step))
        return masses


def fine_terms(gap: Time, work: Work, step: float, cells: int) -> Array:
    """Return the high frequencies of ν, tilted, on a circle four times as long as the window."""
    with np.errstate(all="ignore"):  # the lowest frequencies may overflow, and are left out
        logarithm = minus_log(1 - _move(gap, work, step, 4 * cells, TILT / cells, cells * step))
    return fft.irfft(high_pass(logarithm), 4 * cells)


def untilted_tail(terms: Array, rate: float, cells: int) -> Array:
    """Return the mass of ν beyond each of the first nodes."""
    return np.append(from_top(terms[1:cells] * np.exp(-rate * np.arange(1, cells))), 0)


def _move(gap: Time, work: Work, step: float, size: int, rate: float, window: float) -> Array:
    """Return E z^Y on the circle of radius exp(`rate`), with services fading out at `window`."""

    def forward(time: Time) -> Array:
        masses = time.masses(step, 1.5 * window)
        if len(masses) * step > window / 2:
            middles = np.arange(0.5, len(masses) - 1, dtype=float) * (step / window)
            tail = from_top(masses[1:]) * taper(middles)
            masses = -np.diff(tail, prepend=time.total, append=0)
        return fft.rfft(masses * np.exp(rate * np.arange(len(masses))), size)

    gaps = gap.masses(step, size * step)[:size]
    back = fft.rfft(gaps * np.exp(-rate * np.arange(len(gaps))), size).conj()
    return work.transform(forward) * back


def whole_range(gap: Time, work: Work, step: float, most: int) -> float:
    """Return the time beyond which Lundberg's bound leaves exp(−25) of the wait.

    It holds for this step and its halves, and is infinite if it is far above `most` cells.
    """
    if max(work.listed.reach, work.service.reach) > most * step:
        return math.inf
    gaps = gap.masses(step, most * step)
    service, listed = work.service.masses(step, math.inf), math.ceil(work.listed.reach / step) + 1
    counts, weights = np.array(list(work.weights.items())).T

    def growth(rate: float) -> tuple[float, float]:
        ahead = float(np.logaddexp.reduce(counts * _log_growth(service, rate) + np.log(weights)))
        return ahead, ahead + _log_growth(gaps, -rate)

    rate = DECAY / max(listed, len(service), 8)
    while growth(rate)[1] >= 0:
        rate /= 2
        if rate * most < DECAY / 2:
            return math.inf
    for factor in (2**0.5, 2**0.25, 2**0.125):
        if rate * factor * len(service) < DECAY and growth(rate * factor)[1] < 0:
            rate *= factor
    return step * max(math.ceil((DECAY + growth(rate)[0]) / rate), listed, 8)


def _log_growth(masses: Array, rate: float) -> float:
    places = np.flatnonzero(masses)
    # Rounding leaves tiny masses of either sign, which must not lower a bound.
    total = float(np.abs(masses[places]) @ np.exp(rate * places))
    return math.log(total) if total > 0 else -math.inf

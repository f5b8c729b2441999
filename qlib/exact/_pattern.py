"""Whether two laws of atoms keep in step, and the lattice that they lie near.

Whole seconds that were written as minutes with six decimals are an example. No two sums are equal,
but all crowd near the multiples of 1/60. That shows among the high frequencies of the laws, which
need no long range: the laws are wound round a short circle with a very fine lattice.
"""

import math
from collections.abc import Callable
from fractions import Fraction
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from qlib.exact._cells import FEWEST, Atoms, Time, common_step
from qlib.laws.base import Array

_CIRCLE = 8  # its length, in typical times
_MOST_NODES = 2**22
_PATTERN = 16  # a power that chance reaches at one frequency in nine million
_MOST_PEAKS = 8
_NEAR = 0.1  # of a step: the root mean square of the offsets of times that lie near its multiples

Transform = Callable[[Time], Array]


class Pattern:
    """The high frequencies of the `laws`, which lie on the multiples of `grain` unless that is 0.

    Times are of the order of `scale`, and are counted in `unit`. The circle has about `nodes`
    nodes: `size` of them, each `cell` after the last.
    """

    def __init__(
        self, laws: tuple[Atoms, Atoms], grain: float, scale: float, unit: float, nodes: float
    ) -> None:
        self.laws, self.grain, self.unit, self._scale = laws, grain, unit, scale
        self.cell = _CIRCLE * scale / min(nodes, _MOST_NODES)
        if grain:
            self.cell = grain * math.ceil(self.cell / grain)
        self.size = fft.next_fast_len(math.ceil(_CIRCLE * scale / self.cell) + 1, real=True)

    def with_nodes(self, nodes: float) -> "Pattern":
        return Pattern(self.laws, self.grain, self._scale, self.unit, nodes)

    def transform(self, atoms: Time) -> Array:
        assert isinstance(atoms, Atoms)
        places = atoms.values / self.cell % self.size
        cells = places.astype(np.intp)
        upper = atoms.probs * (places - cells)
        masses = np.bincount(
            np.append(cells, cells + 1) % self.size,
            np.append(atoms.probs - upper, upper),
            self.size,
        )
        return fft.rfft(masses.astype(np.float32))

    def _in_step(self, law: Atoms) -> NDArray[np.bool_]:
        """Mark the frequencies at which a law's distinct times are more in step than by chance."""
        count = len(law.values)
        power = np.abs(self.transform(Atoms(law.values, np.ones(count)))) ** 2 / count
        # By chance each power has about the exponential law of mean 1. None is above `count`.
        return power > min(_PATTERN, 0.85 * count)

    @cached_property
    def exists(self) -> bool:
        """Whether the times of both laws are in step at some frequency."""
        if sum(len(law.values) for law in self.laws) < FEWEST:
            return False
        both = np.logical_and(*map(self._in_step, self.laws))
        return bool(both[32 * _CIRCLE :].any())  # longer waves are the laws' shape, and are seen

    @property
    def two_lattices(self) -> bool:
        """Whether each law lies on a short lattice of its own."""
        return all(common_step(law.values, 2000) for law in self.laws)

    def advice(self, least: float) -> str:
        """Say what is wrong with the times and how to round them, to a step of `least` or more."""
        step = self.step
        if not step:
            digits = -math.ceil(math.log10(least * self.unit))
            return (
                "large atoms lie on no common lattice that is coarse enough; round the times of "
                f"both laws, as in numpy.round(times, {digits})"
            )
        return (
            f"the times lie near the multiples of {step} but not on them, so the answer hangs on "
            "their last digits; round the times of both laws, as in "
            f"numpy.round(times / ({step})).astype(int) * ({step})"
        )

    @cached_property
    def step(self) -> Fraction | None:
        """The longest step, in the laws' own unit, near whose multiples they both lie."""
        strength = np.prod([np.abs(self.transform(law)) for law in self.laws], axis=0)
        peaks = np.flatnonzero((strength > 0.5) & (np.minimum.accumulate(strength) < 0.25))
        for _ in range(_MOST_PEAKS):
            if not len(peaks):
                break
            end = peaks[0] * 3 // 2 + 1
            peak = peaks[0] + np.argmax(strength[peaks[0] : end])
            if step := self._fitted(float(self.size * self.cell / peak * self.unit)):
                return step
            peaks = peaks[peaks >= end]
        return None

    def _fitted(self, step: float) -> Fraction | None:
        """Return the simplest step near this one that fits the times, if any does."""
        times = np.concatenate([law.values for law in self.laws]) * self.unit
        weights = np.concatenate([law.probs for law in self.laws]) / 2

        def misfit(step: float) -> float:
            return math.sqrt(weights @ (times / step - np.rint(times / step)) ** 2)

        # Each fit is good enough to count the steps in times twice as long.
        reach = self.unit / 2
        while reach < 2 * times.max():
            counts = np.rint(times / step) * (times <= reach)
            if counts.any():
                step = float((weights * counts) @ times / (weights @ counts**2))
            reach *= 2
        if misfit(step) > _NEAR:
            return None
        limit = 1
        while True:
            simple = Fraction(step).limit_denominator(limit)
            if simple and misfit(float(simple)) <= 2 * misfit(step) + 1e-6:
                return simple
            limit *= 2

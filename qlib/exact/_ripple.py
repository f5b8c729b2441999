"""What a lattice cannot see of two laws of atoms: the clusters that their sums form within a cell.

A tail falls in steps at the clusters. Sharing each mass between two nodes smooths those steps away
on every lattice alike, and refining it shows no change. Their height is read off the laws' pattern.
"""

import math
from collections.abc import Callable
from functools import cache, cached_property

import numpy as np
from scipy import fft

from qlib.exact._pattern import Pattern, Transform
from qlib.laws.base import Array

_ROOM = 1.5  # for the later steps of a walk, which keep the clusters of the first


class Ripple:
    """The clusters of a sum of the laws of a `pattern`.

    `sums` returns the transform of what the lattice carries, given the way to that of some atoms.
    It is None if the caller's own lattice is fine enough to see them.
    """

    def __init__(self, pattern: Pattern, sums: Callable[[Transform], Array] | None = None) -> None:
        self.pattern, self._sums = pattern, sums
        self._widths: dict[int, float] = {}

    @cached_property
    def _tail(self) -> Array | None:
        """The transform of the tail of the sums, or None if they hide nothing."""
        pattern = self.pattern
        if self._sums is None or not pattern.exists:
            return None
        # Two short lattices, unless nearly the same, make true atoms, which the caller sums itself.
        if pattern.two_lattices and not pattern.step:
            return None
        transform = self._sums(cache(pattern.transform))
        if not (total := float(transform[0].real)) > 0:
            return None
        angles = np.arange(len(transform), dtype=np.float32).clip(1) * (2 * np.pi / pattern.size)
        return transform / angles * (1j / total)

    def width(self, step: float) -> float:
        """Return the spacing of even clusters that would hide as much from a lattice of `step`."""
        cell, size = self.pattern.cell, self.pattern.size
        if step < 1.5 * cell or self._tail is None:
            return 0.0
        seen = math.ceil(size * cell / step / 2)
        if seen not in self._widths:
            unseen = self._tail.copy()
            unseen[:seen] = 0
            height = float(np.abs(fft.irfft(unseen, size)).max())
            self._widths[seen] = _ROOM * height * size * cell
        return self._widths[seen]

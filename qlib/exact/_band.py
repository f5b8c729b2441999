"""The low frequencies of a measure, which lattices of several steps agree on."""

import math
from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np
from scipy import fft, ndimage

from qlib.exact._cells import Atoms
from qlib.exact._offsets import Waves, turned
from qlib.laws.base import Array

_MARGIN = 1024  # steps, within which the narrowest filter spreads an atom


class Band:
    """The frequencies that three lattices share, for a measure from `start` to `end`.

    Its smooth part changes over about `scale`.

    Attributes
    ----------
    steps : tuple of float
        Those of the lattices: 4, 2 and 1 times `step`.
    margin : float
        How far any filter spreads an atom. The circle has room for one below, and two above.
    """

    def __init__(self, start: float, end: float, scale: float) -> None:
        self.step = step = min(max(scale / 64, (end - start) / 2**20), (end - start) / 2**16)
        self.steps, self.margin = (4 * step, 2 * step, step), _MARGIN * step
        self._below = math.ceil(-start / step) + _MARGIN
        cells = end / step + self._below + 2 * _MARGIN
        self._size = 8 * fft.next_fast_len(math.ceil(cells / 8), real=True)
        self._end = (self._size - self._below) * step
        self.frequencies = np.arange(self._size // 8) * (2 * np.pi / self._size / step)

    def of_masses(self, masses: Array, step: float) -> Waves:
        return fft.rfft(masses, round(self._size * self.step / step))[: len(self.frequencies)]

    def of_atoms(self, atoms: Atoms, step: float) -> Waves:
        """Return the transform of atoms of either sign, each shared between two nodes."""
        size, places = round(self._size * self.step / step), atoms.values / step
        nodes = np.floor(places)
        upper, cells = atoms.probs * (places - nodes), nodes.astype(np.intp) % size
        masses = np.bincount(cells, atoms.probs - upper, size).astype(float)
        return self.of_masses(masses + np.roll(np.bincount(cells, upper, size), 1), step)

    def blurs(self, atoms: Atoms) -> Array:
        """Return the variance that each lattice adds to a time by sharing it between two nodes."""
        shares = [atoms.values / step % 1 for step in self.steps]
        return np.array([atoms.probs @ (x * (1 - x)) for x in shares]) * np.square(self.steps)

    def filters(self) -> Iterator[Array]:
        """Yield flat filters that pass ever fewer frequencies."""
        shares = np.arange(len(self.frequencies)) / len(self.frequencies)
        for widening in 2, 4, 8, 16, 32:
            yield np.exp(-((shares * widening) ** 4))

    def tail(self, transform: Waves) -> Callable[[Array], Array]:
        """Return the mass beyond x of a filtered measure."""
        angles = self.frequencies * self.step
        # These are the masses of whole cells, and their sums are a cubic spline's coefficients.
        scaled = transform * np.sinc(angles / (2 * np.pi)) * 3 / (2 + np.cos(angles))
        masses = np.roll(fft.irfft(scaled, self._size), self._below)
        beyond = np.cumsum(masses[::-1])[::-1]
        return lambda x: ndimage.map_coordinates(
            beyond,
            [np.minimum(x, self._end) / self.step + self._below + 0.5],
            prefilter=False,
            mode="nearest",
        )

    @cached_property
    def above_zero(self) -> Waves:
        """The two rows that turn a transform into the mass above 0 and that part's mean."""
        end, rates = self._end, 1j * self.frequencies[1:]
        waves = turned(self.frequencies[1:] * end)
        mass = (waves - 1) / rates
        rows = [np.append(end, 2 * mass), np.append(end**2 / 2, 2 * (end * waves - mass) / rates)]
        return np.array(rows) / (self._size * self.step)

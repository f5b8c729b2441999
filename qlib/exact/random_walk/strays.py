"""The likeliest waits when most times lie on a lattice and some stray, as filled-in values do.

Paths that took the same strays end on the same shifted copy of the lattice, where they meet in
heavy atoms. On each copy the steps without a stray are summed all at once, by Wiener and Hopf's
factors. Only the strays are followed one by one, from copy to copy.
"""

import itertools
import math
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from qlib.exact._cells import TIE, Atoms
from qlib.exact._events import added
from qlib.exact.random_walk.factor import DECAY, whole_range
from qlib.exact.random_walk.series import exponential, minus_log
from qlib.exact.random_walk.work import Work, by_chance
from qlib.laws.base import Array

_LONGEST = 2**17  # of a copy, in nodes
_SAME = 1e-9  # of a step: two copies this near are one
_LEAST_SHARE = 0.3  # of each law, on the lattice
_MOST_WAITS = 5_000_000

# The first node above 0 of each copy, and the masses from there on.
_Copies: TypeAlias = dict[int, tuple[float, Array]]


def _on_lattice(atoms: Atoms, step: float) -> NDArray[np.bool_]:
    places = atoms.values / step
    return np.abs(places - np.rint(places)) <= 10 * TIE * places


def parts(atoms: Atoms, step: float) -> list[Atoms]:
    """Return the atoms on the lattice, and then the strays by their chance."""
    on = _on_lattice(atoms, step)
    strays = Atoms(atoms.values[~on], atoms.probs[~on])
    return [Atoms(atoms.values[on], atoms.probs[on]), *(by_chance(strays) if strays.total else [])]


def main_step(work: Atoms, gap: Atoms) -> float:
    """Return the step of a lattice that holds a good share of both laws, or 0."""
    heaviest = []
    for law in work, gap:  # times on the lattice recur, so they are among the likeliest
        likely = np.argsort(law.probs)[-200:]
        heaviest.append(law.values[np.sort(likely[law.probs[likely] >= law.probs.mean() / 1.01])])
    spacings = np.sort(np.concatenate([np.diff(values) for values in heaviest]))
    alike = np.searchsorted(spacings, spacings * (1 + 1e-9)) - np.arange(len(spacings))
    if alike.max(initial=0) < 4:
        return 0.0
    step, values = float(spacings[np.argmax(alike)]), np.concatenate(heaviest)
    counts = np.rint(values / step)
    near = (np.abs(values / step - counts) < 1e-6) & (counts > 0)
    if not near.any() or 4 * max(work.reach, gap.reach) > _LONGEST * step:
        return 0.0
    step = float(np.median(values[near] / counts[near]))
    shares = [law.probs[_on_lattice(law, step)].sum() / law.total for law in (work, gap)]
    return step if _LEAST_SHARE < min(shares) < 1 - 1e-12 else 0.0


def in_copies(
    pairs: list[tuple[Atoms, Atoms]], step: float, lightest: float
) -> tuple[Atoms, list[Atoms]]:
    """Return the waits, and the leaves of each pair of a work and a gap.

    The first pair lies on the lattice. The others are followed while they make atoms above
    `lightest`.
    """
    resolvent = _Resolvent(*pairs[0], step, max(atoms.reach for pair in pairs for atoms in pair))
    plain, *strays = (_Moves(work, gap, step) for work, gap in pairs)
    pending: _Copies = {}
    plain.spread(np.ones(1), 0.0, pending)
    found: list[_Found] = []
    # The largest atom that a wait far from 0 makes in all later steps.
    room, visits = _MOST_WAITS, float(resolvent(plain.masses).max())
    while pending:
        generation, pending = sorted(pending.values(), key=lambda copy: -copy[1].sum()), {}
        for done, (first, source) in enumerate(generation):
            waits = resolvent(source)
            waits = waits[: np.flatnonzero(waits > lightest).max(initial=0) + 1]
            # What the resolvent missed, and what comes after the heavy atoms, is not followed.
            rest = added(source, -waits, plain.within(waits))
            if not found:  # the lattice itself, where the busy period starts
                first, waits, rest = 0.0, np.append(1, waits), np.append(0, rest)
            room -= len(rest)
            along = [True]
            for moves in strays:
                coming = len(generation) - done + len(pending) + moves.count
                heavy = waits.sum() * moves.chance * visits > lightest
                along.append(heavy and coming * len(rest) < room)
                if along[-1]:
                    moves.spread(waits, first, pending)
            times = first + step * np.arange(len(rest), dtype=float)
            found.append(_Found(times, np.pad(waits, (0, len(rest) - len(waits))), rest, along))
    return _gathered(found)


class _Found(NamedTuple):
    """The waits on one copy: those `followed` `along` some of the pairs, and the `rest`."""

    times: Array
    followed: Array
    rest: Array
    along: list[bool]


def _gathered(found: list[_Found]) -> tuple[Atoms, list[Atoms]]:
    times, followed, rest, along = zip(*found, strict=True)
    order = np.argsort(np.concatenate(times), kind="stable")
    values, masses, others = (np.concatenate(part)[order] for part in (times, followed, rest))
    leaves = []
    for taken in np.repeat(along, list(map(len, times)), axis=0)[order].T:
        probs = others + masses * ~taken
        there = np.abs(probs) > 1e-15
        leaves.append(Atoms(values[there], probs[there]))
    return Atoms(values, masses + others), leaves


class _Moves:
    """The steps of a work less a gap. They lead to `count` copies, with a `chance` at most."""

    def __init__(self, work: Atoms, gap: Atoms, step: float) -> None:
        self._step = step
        self._works, self._gaps = self._copies(work), self._copies(gap)
        self.count, self.chance = len(self._works) * len(self._gaps), 1.0
        for copies in self._works, self._gaps:
            self.chance *= max(float(masses.sum()) for _, masses in copies)

    def _copies(self, atoms: Atoms) -> list[tuple[float, Array]]:
        if _on_lattice(atoms, self._step).all():
            return [(0.0, atoms.masses(self._step, math.inf))]
        return list(zip(atoms.values.tolist(), atoms.probs[:, None], strict=True))

    @cached_property
    def masses(self) -> Array:
        """The masses of steps that all lie on the lattice, from the lowest on."""
        (_, work), (_, gap) = self._works + self._gaps
        return _convolved(work, gap[::-1])

    def within(self, waits: Array) -> Array:
        """Return what such a step makes of the waits of one copy, on the same nodes."""
        return _convolved(waits, self.masses)[len(self._gaps[0][1]) - 1 :]

    def spread(self, waits: Array, first: float, copies: _Copies) -> None:
        """Add to the `copies` what one step makes of the waits on the nodes from `first` on."""
        step = self._step
        for (up, work), (down, gap) in itertools.product(self._works, self._gaps):
            moved = _convolved(waits, _convolved(work, gap[::-1]))
            lowest = first + up - down - step * (len(gap) - 1)
            below = math.floor(_SAME - lowest / step) + 1  # nodes that are not above 0
            moved = np.append(np.pad(moved, (max(-below, 0), 0))[max(below, 0) :], 0)
            node = lowest + below * step
            node, before = copies.get(_key(node, step), (node, moved[:0]))
            copies[_key(node, step)] = node, added(before, moved)


def _key(node: float, step: float) -> int:
    return round(node / step / _SAME)


class _Resolvent:
    """The sum of any number of steps on a lattice, each a `work` less a `gap`, that stay above 0.

    No time of the whole laws is above `reach`.
    """

    def __init__(self, work: Atoms, gap: Atoms, step: float, reach: float) -> None:
        margin = math.ceil(reach / step) + 2
        length = whole_range(gap, Work(work, {1: 1.0}), step, 10**7) / step
        length = min(max(length, 4 * margin), 10**7)  # a far stray must not be tilted too much
        self._cells = min(round(length / 2), _LONGEST) + 2 * margin
        self._size = fft.next_fast_len(2 * self._cells + 4 * margin, real=True)
        self._tilt = np.exp(np.arange(self._cells) * (DECAY / 2 / length))
        up, down = (
            fft.rfft(masses * self._tilt[: len(masses)] ** sign, self._size)
            for masses, sign in ((work.masses(step, math.inf), 1), (gap.masses(step, math.inf), -1))
        )
        terms = fft.irfft(minus_log(1 - up * down.conj()), self._size)
        rises = np.append(0, terms[1 : self._size // 2])
        self._ascents = exponential(fft.rfft(rises, self._size))
        self._descents = 1 / (1 - up * down.conj()) / self._ascents

    def __call__(self, source: Array) -> Array:
        """Return about the mean number of waits at each node, from a `source` to a wait of 0."""
        source = source[: self._cells]
        transform = fft.rfft(source * self._tilt[: len(source)], self._size)
        lowest = fft.irfft(transform * self._descents, self._size)[: len(source)]
        transform = fft.rfft(lowest, self._size) * self._ascents
        return fft.irfft(transform, self._size)[: self._cells] / self._tilt


def _convolved(first: Array, second: Array) -> Array:
    if min(len(first), len(second)) < 64:
        return np.convolve(first, second)
    length = len(first) + len(second) - 1
    size = fft.next_fast_len(length, real=True)
    return fft.irfft(fft.rfft(first, size) * fft.rfft(second, size), size)[:length]

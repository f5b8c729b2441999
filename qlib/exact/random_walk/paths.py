"""The likeliest waits of a busy period, summed exactly when both laws consist of atoms.

The law of W is P(W = 0) times the mean number of a busy period's batches with each wait. These
waits are followed from 0, a step at a time. The steps are sorted into branches by their chance. A
wait that a branch would leave too light is a leaf of that branch: it is not followed along it, and
what comes after it is smooth enough for a lattice.
"""

import itertools
import math
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import fft

from qlib.exact._cells import TIE, Atoms, Time, exceeds, merged
from qlib.exact._events import convolve
from qlib.exact._pattern import Transform
from qlib.exact.random_walk.factor import Factor
from qlib.exact.random_walk.rows import in_rows
from qlib.exact.random_walk.series import Series
from qlib.exact.random_walk.strays import in_copies, main_step, parts
from qlib.exact.random_walk.work import Work, by_chance
from qlib.laws.base import Array

_MOST_STEPS = 300_000
_MOST_MOVES = 4_000_000
_OVERHEAD = 200  # moves that take as long as a step with no atoms
_SMOOTH = 1e-6  # the root of the sum of the squared masses, two steps after the leaves
_IN_ROWS = 2e-8  # the lightest atom of the wait's law that is followed in rows or in copies
_START = Atoms(np.zeros(1), np.ones(1))


class Branch(NamedTuple):
    """Some atoms of the work less some of the gap. Too many `steps` are not listed or followed."""

    work: Atoms
    gap: Atoms
    steps: Atoms | None
    leaves: Atoms = _START


class Paths(NamedTuple):
    """All the waits that were reached, and the branches with their leaves."""

    waits: Atoms
    branches: list[Branch]

    @property
    def terms(self) -> int:
        """The number of look-ups in one value of `leaving`."""
        pairs = [(b.leaves, b.steps) if b.steps else (b.work, b.gap) for b in self.branches]
        return sum(min(len(first.values), len(second.values)) for first, second in pairs)

    def leaving(self, x: Array) -> Array:
        """Return the mass beyond each x that is one step after the leaves."""
        total = np.zeros(len(x))
        for work, gap, steps, leaves in self.branches:
            if steps:
                total += sum_beyond(leaves, steps, x)
            else:
                total += [exceeds(work, gap, point) for point in x]
        return total

    def past_leaves(self, forward: Transform) -> Array:
        """Return the transform of the waits one step after the leaves, those below 0 included."""
        total = np.zeros_like(forward(_START))
        for work, gap, _, leaves in self.branches:
            total += forward(leaves) * forward(work) * forward(gap).conj()
        return total

    def after(self, factor: Factor, work: Work, gap: Atoms) -> tuple[Array, Array]:
        """Return `leaving` on a lattice, and the mean number of later waits beyond each node.

        That number T is 0 below 0, and else solves T(x) = E T(x − Y) + the mass that leaves the
        paths beyond x: from the leaves, or by a step that is not listed from any of the waits.
        """
        step = factor.step
        span = math.ceil((self.waits.reach + work.reach) / step) + 2 * max(work.rest, default=2)
        span = min(span, factor.cells)
        size = fft.next_fast_len(2 * span + 2, real=True)

        @cache
        def forward(atoms: Time) -> Array:
            return fft.rfft(atoms.masses(step, span * step), size)

        def beyond(transform: Array) -> Array:
            masses = fft.irfft(transform, size)[:span]
            return masses.sum() - np.cumsum(masses)

        first = self.past_leaves(forward)
        unlisted = np.zeros_like(first)
        for branch in self.branches:
            if branch.steps is None:
                move = forward(branch.work) * forward(branch.gap).conj()
                unlisted += (forward(self.waits) - 1) * move
        if work.rest:
            sums = forward(self.waits) * work.unlisted(forward)
            for leaves, part in work.leaves:
                if any(branch.leaves is leaves for branch in self.branches):
                    sums -= forward(leaves) * forward(part)
            unlisted += sums * forward(gap).conj()
        leaving = beyond(first)
        source = leaving + beyond(unlisted) if unlisted.any() else leaving

        down = Series(step, span)
        descents = np.exp(down.forward(factor.falls(span)))
        descended = down.inverse(down.forward(source[::-1]) * descents)[::-1]
        later = factor.inverse(factor.forward(descended) * factor.ascents)
        return np.pad(leaving, (0, factor.cells - span)), later


def sum_beyond(first: Atoms, second: Atoms, x: Array) -> Array:
    """Return the mass beyond each x of the sum of two independent terms."""
    few, many = sorted([first, second], key=lambda atoms: len(atoms.values))
    values, probs = few.values[::-1], few.probs[::-1].copy()  # sorted look-ups are quicker
    return np.array([probs @ many.sf(point * (1 + TIE) + TIE / 10 - values) for point in x])


def follow(work: Work, gap: Atoms, empty: float, effort: int = 1) -> Paths:
    """Return as many paths as are needed and affordable; `empty` is about P(W = 0)."""
    assert isinstance(work.listed, Atoms)
    paths = _follow(work.listed, gap, effort * empty, effort * _MOST_MOVES)
    for leaves, part in work.leaves:  # the first batch's last service
        if (branch := _branch(part, gap)).steps:
            paths.branches.append(branch._replace(leaves=leaves))
    return paths


def _follow(work: Atoms, gap: Atoms, weight: float, most: int) -> Paths:
    if weight and len(work.values):
        if rows := in_rows(work, gap, _IN_ROWS / weight):
            return Paths(rows[0], [_branch(work, gap)._replace(leaves=rows[1])])
        if step := main_step(work, gap):
            return _around_a_lattice(work, gap, step, _IN_ROWS / weight)
    branches = [_branch(*pair) for pair in itertools.product(by_chance(work), by_chance(gap))]
    paths = Paths(_START, branches)
    lightest = max((float(b.steps.probs.max()) for b in branches if b.steps), default=0) / 2
    thinning = _roughness(paths)
    # Few distinct steps reach the same place in many orders, which makes heavier atoms.
    smooth = _SMOOTH / 10 if thinning > 0.1 else _SMOOTH
    while weight * thinning * _roughness(paths) > smooth:
        if (longer := _down_to(branches, lightest, most)) is None:
            break
        paths, lightest = longer, lightest / 8
    return paths


def _around_a_lattice(work: Atoms, gap: Atoms, step: float, lightest: float) -> Paths:
    (works, gaps), *others = itertools.product(parts(work, step), parts(gap, step))
    masses = convolve(works.masses(step, math.inf), gaps.masses(step, math.inf)[::-1])
    steps = Atoms(step * (np.arange(len(masses), dtype=float) - round(gaps.reach / step)), masses)
    branches = [Branch(works, gaps, steps), *(_branch(*pair) for pair in others)]
    listed = [branch for branch in branches if branch.steps]
    waits, leaves = in_copies([(each.work, each.gap) for each in listed], step, lightest)
    listed = [each._replace(leaves=its) for each, its in zip(listed, leaves, strict=True)]
    return Paths(waits, listed + [branch for branch in branches if not branch.steps])


def _branch(work: Atoms, gap: Atoms) -> Branch:
    if len(work.values) * len(gap.values) > _MOST_STEPS:
        return Branch(work, gap, None)
    differences = np.subtract.outer(work.values, gap.values)
    return Branch(work, gap, merged(differences, np.outer(work.probs, gap.probs), 1))


def _roughness(paths: Paths) -> float:
    """Return the root of the sum of the squared masses, one listed step after the leaves."""
    norms = [
        np.linalg.norm(branch.leaves.probs) * np.linalg.norm(branch.steps.probs)
        for branch in paths.branches
        if branch.steps
    ]
    return math.hypot(*norms)


def _down_to(branches: list[Branch], lightest: float, most: int) -> Paths | None:
    """Follow the moves heavier than `lightest`, or return None if they are over `most`."""
    listed = [branch.steps for branch in branches if branch.steps]
    least = {steps: lightest / float(steps.probs.max()) for steps in listed}
    generations, moves = [_START], 0
    while len((last := generations[-1]).values):
        values, probs = [], []
        for steps in listed:
            heavy = last.probs > least[steps]
            moves += int(heavy.sum()) * len(steps.values) + _OVERHEAD
            if moves > most:
                return None
            ends = np.add.outer(steps.values, last.values[heavy])
            waiting = ends > TIE / 10 + TIE * last.values[heavy]
            values.append(ends[waiting])
            probs.append(np.outer(steps.probs, last.probs[heavy])[waiting])
        generations.append(merged(np.concatenate(values), np.concatenate(probs), 1))
    waits = np.concatenate([generation.values for generation in generations])
    masses = np.concatenate([generation.probs for generation in generations])
    order = np.argsort(waits, kind="stable")
    waits, masses = waits[order], masses[order]
    with_leaves = []
    for branch in branches:
        if branch.steps:
            light = masses <= least[branch.steps]
            branch = branch._replace(leaves=merged(waits[light], masses[light]))
        with_leaves.append(branch)
    return Paths(merged(waits, masses), with_leaves)

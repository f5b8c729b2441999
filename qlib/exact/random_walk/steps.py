"""The steps of Lindley's walk: a batch's work less the next gap. Times are in mean services."""

import math
from functools import cached_property

import numpy as np

from qlib.exact._cells import Atoms, common_step, first_step, in_unit, ties, unrounded
from qlib.exact.random_walk.factor import whole_range
from qlib.exact.random_walk.grid import Grid
from qlib.exact.random_walk.work import Work
from qlib.systems import Queue

QUICK = 2**17  # lattice points, up to which the whole range is tried before a window is sought


class Steps:
    """The `gap` and the `work` of a `system`.

    Attributes
    ----------
    rough : bool
        Whether both consist of atoms.
    grain : float
        The step of a lattice on which both lie, or 0.
    slack : float
        How far the times were moved to lie on it.
    tie : float
        The chance that a batch's work equals the next gap.
    variance : float
        That of the work.
    scale, step : float
        A time over which the smooth part of the wait's law changes, and a first step near it.
    """

    def __init__(self, system: Queue) -> None:
        self.system, self.unit, batch = system, system.service.mean, system.batch
        laws = in_unit(system.arrivals, self.unit), in_unit(system.service, self.unit)
        gap, service, self.slack = unrounded(*laws)
        self.gap, self.work = gap, Work(service, batch)
        spread = max(batch.second_moment - batch.mean**2, 0)
        self.variance = batch.mean * system.service.scv + spread
        deviation = math.sqrt(self.variance + min(system.arrivals.scv, 1) * batch.mean**2)
        self.scale = min(max(deviation, 0.01), math.sqrt(batch.mean)) / 4
        self.tie, self.grain = ties(self.work.listed, gap), 0.0
        self.rough = isinstance(gap, Atoms) and isinstance(service, Atoms)
        if self.rough:
            self.grain = common_step(np.append(gap.corners, service.corners), 1e8)
        self.step = first_step(self.scale, self.grain, service, gap)

    @property
    def atoms(self) -> tuple[Atoms, Atoms]:
        """The gap and the service, if they are `rough`."""
        gap, service = self.gap, self.work.service
        assert isinstance(gap, Atoms)
        assert isinstance(service, Atoms)
        return gap, service

    @cached_property
    def range(self) -> float:
        """The `whole_range` of the wait, or infinity if a `QUICK` lattice does not cover it."""
        return whole_range(self.gap, self.work, self.step, QUICK)

    @cached_property
    def about_empty(self) -> float:
        """P(W = 0), roughly."""
        if self.range == math.inf:
            return 1 - self.system.load
        return Grid(self.gap, self.work, self.step, self.range).factor(self.step).empty

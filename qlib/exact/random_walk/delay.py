"""The law of a customer's wait or sojourn: the wait W of the batch, plus some services."""

import math

import numpy as np

from qlib.delays import Delay
from qlib.exact._cells import TIE
from qlib.exact._points import SLACK
from qlib.exact._sketch import is_sketch
from qlib.exact.random_walk.walk import Counts, Walk
from qlib.laws.base import Array, invert


class WalkDelay(Delay):
    """The law of W plus k services, where k has the probabilities `counts`."""

    @property
    def method(self) -> str:  # type: ignore[override]
        doubt = f"; a tail below {self.error:.1g}, or its quantile, has no sure digit"
        return self._tail.method + doubt if self.error else self._tail.method

    def __init__(self, walk: Walk, counts: Counts) -> None:
        self._walk, self._counts, self._tail = walk, counts, walk.tail(counts)
        services = sum(count * chance for count, chance in counts.items())
        self.mean, self.error = (walk.solution.mean + services) * walk.steps.unit, self._tail.error

    def __reduce__(self) -> tuple[type, tuple[Walk, Counts]]:
        return type(self), (self._walk, self._counts)

    def _sf(self, t: Array) -> Array:
        steps = self._walk.steps
        x = np.minimum(t / steps.unit, 1e300)
        # A short wait is a difference of longer times, and has their rounding errors.
        return self._beyond(x + steps.slack + np.clip(1e-4 * x, 0, SLACK))

    def _beyond(self, x: Array) -> Array:
        return np.clip(self._tail.sf(x), 0, 1)

    def _quantile(self, levels: Array) -> Array:
        if is_sketch():
            return self._crossings(levels)
        unit = self._walk.steps.unit
        # The room is for a level that an atom just meets.
        room = self.error if self._tail.on_lattice else 1e-15
        times = unit * invert(lambda x, level: self._beyond(x) <= 1 - level + room, levels, 1.0)
        if slack := self._tail.slack * unit:
            digits = -math.floor(math.log10(slack))
            return np.array([round(time + slack, digits) if time else 0.0 for time in times])
        return np.array([float(f"{time * (1 + TIE):.14g}") for time in times])

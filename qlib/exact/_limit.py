"""The limit of a computation on a lattice as its step shrinks, to 0 or to the laws' own step."""

import math
from collections.abc import Callable, Iterable
from typing import NamedTuple, Protocol, TypeVar

import numpy as np
from scipy.interpolate import CubicSpline

from qlib._progress import note
from qlib.errors import NoExactMethod
from qlib.exact._aggregation import settled_share
from qlib.exact._ripple import Ripple
from qlib.exact._sketch import is_sketch
from qlib.laws.base import Array

TOLERANCE = 1e-6  # the step shrinks until the error is below this,
LOOSEST = 1e-4  # and where the cells run out first, an error up to this is stated
_SKETCHED = 8  # cells of a sketch in one first step


class HasError(Protocol):
    @property
    def error(self) -> float: ...


Found = TypeVar("Found", bound=HasError)


def first_accurate(attempts: Iterable[Callable[[], Found | None]]) -> Found:
    """Return the first result within `TOLERANCE`, or else the best, or raise the last refusal.

    An attempt that does not apply returns None.
    """
    results: list[Found] = []
    refusal = None
    for attempt in attempts:
        try:
            found = attempt()
        except NoExactMethod as error:
            refusal = error
            continue
        if found is not None:
            if found.error <= TOLERANCE:
                return found
            results.append(found)
    if not results:
        assert refusal
        raise refusal
    return min(results, key=lambda found: found.error)


class Estimate(NamedTuple):
    """A function found on a lattice, the points at which to judge it, and a known error.

    `density` is the largest density of the mass that the lattice carried.
    """

    function: Callable[[Array], Array]
    probes: Array
    error: float = 0.0
    density: float = 0.0


def through_cells(values: Array, step: float, stop: float) -> Estimate:
    """Interpolate a tail from its averages over cells, to be judged up to `stop`."""
    values = values[: int(min(stop / step, len(values))) + 8]
    values = values[: np.flatnonzero(np.abs(values) > 1e-10).max(initial=0) + 8]
    end = len(values) * step
    spline = CubicSpline((np.arange(len(values)) + 0.5) * step, values)
    return Estimate(
        lambda x: np.where(x < end, spline(np.minimum(x, end)), 0),
        probes=np.arange(0, min(end, stop) + step, step),
        density=float(np.abs(np.diff(values)).max()) / step,
    )


def settle(
    estimate: Callable[[float], Estimate],
    step: float,
    finest: float,
    subject: str,
    ripple: Ripple | None,
    aim: float,
) -> Estimate:
    """Halve the step and extrapolate from an error of order step², until the changes are small.

    `estimate` raises `NoExactMethod` once the lattice is too long, which is near the step `finest`.
    If both laws are atoms, they have a `ripple`. The error then does not fall regularly, so more
    room is left for chance. On their own lattice it vanishes.
    """
    if is_sketch():
        return estimate(step / _SKETCHED)
    grain = ripple.pattern.grain if ripple else 0.0
    levels: list[Estimate] = []
    changes: list[float] = []
    error = math.inf
    while True:
        note("refining the lattice", settled_share(min(error, 1), aim))
        try:
            levels = [*levels[-2:], estimate(step)]
        except NoExactMethod:
            if len(changes) < 2:
                raise
            step *= 2
            break
        level = levels[-1]
        if math.isclose(step, grain):
            return level
        lasting = level.density * ripple.width(finest) if ripple else 0
        if lasting > 2 * LOOSEST:
            raise _refusal(subject, lasting, ripple, finest)
        if len(levels) == 3:
            coarse, middle, fine = (each.function(level.probes) for each in levels)
            changes.append(float(np.abs(4 * fine - 5 * middle + coarse).max()) / 3)
        if len(changes) > 1:
            last, before = changes[-1], changes[-2]
            error = max(4 * last, before) if ripple else max(2 * last, before / 8)
            error += level.error
        if error <= aim:
            if not ripple:
                break
            unseen = level.density * ripple.width(step)
            # Clusters that the finest lattice would miss as well are no reason to go on.
            if error + unseen <= aim or lasting > max(unseen, aim) / 2:
                break
        step /= 2
    if ripple:
        error += level.density * ripple.width(step)
    if not error <= LOOSEST:
        raise _refusal(subject, error, ripple, finest)
    _, coarser, finer = levels
    weight = max(1 - (grain / step) ** 2, 0) / 3
    return Estimate(
        lambda x: (1 + weight) * finer.function(x) - weight * coarser.function(x),
        finer.probes,
        error,
    )


def _refusal(subject: str, error: float, ripple: Ripple | None, finest: float) -> NoExactMethod:
    cause = "the tails are too heavy, or the laws vary over too many scales of time"
    if ripple:
        cause = ripple.pattern.advice(2 * finest)
    return NoExactMethod(f"the finest lattice leaves {subject} uncertain by {error:.1g}: {cause}")

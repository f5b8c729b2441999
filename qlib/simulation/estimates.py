"""From the totals of each batch to estimates and standard errors.

Every characteristic is a ratio of two totals, such as customers lost to customers offered. Its
standard error comes from how the batches scatter about that ratio (the delta method).
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from qlib.laws.base import Array
from qlib.simulation import unseen
from qlib.simulation.intervals import PERIODS, SHARES, Estimate, divide
from qlib.simulation.tally import Tally
from qlib.systems import MemoryLossSystem, Queue, RetrialQueue, System

__all__ = ["FEW_PERIODS", "Estimates", "estimate"]

FEW_PERIODS = 100


class Estimates(NamedTuple):
    """What a run measured."""

    of: dict[str, Estimate]
    missing: dict[str, str]
    degrees: int
    customers: int
    served: int
    duration: float
    periods: int
    grain: float


def estimate(system: System, tallies: Sequence[Tally], inflation: float) -> Estimates:
    """Estimate every characteristic from the totals of the batches.

    `inflation` multiplies the standard errors, for what the batches share with their neighbours.
    """
    t: Any = Tally._make(map(_stack, zip(*tallies, strict=True)))
    time = t.time_in.sum(axis=1)
    duration, customers, periods = time.sum(), t.offered.sum(), t.busy_periods.sum()
    ratios, missing = {}, {}
    for name, (above, below, lack) in _ratios(system, t, time).items():
        if name in system.characteristics:
            if np.all(below.sum(axis=0) > 0):
                ratios[name] = _ratio(above, below)
            else:
                missing[name] = f"{lack} in the run"

    if "p" in ratios and (capacity := unseen.capacity_of(system)) is not None:
        ratios["p"] = _resized(ratios["p"], capacity + 1)

    grain = unseen.grain_of(system, ratios.get("p"), customers, duration)
    gap = duration / max(t.served.sum(), 1)
    units: dict[str, Any] = dict.fromkeys(("mean_wait", "mean_sojourn"), gap)
    units |= dict.fromkeys(("throughput", "switch_rate"), 1 / gap if gap else 0)
    units["p_reject_by_class"] = divide(customers, t.offered.sum(axis=0))
    if t.switches.sum() < FEW_PERIODS and duration:  # too few to show how long overload lasts
        blocks = isinstance(system, Queue) and system.overload and system.overload.block_input
        names = ("p_overload", "p_blocked", "p_reject") if blocks else ("p_overload",)
        episode = min(unseen.overload_episode(system) / duration, 1)
        units |= dict.fromkeys(names, max(episode / grain, 1))
    impossible, of = unseen.impossible(system), {}
    for name, (value, scatter, skewness) in ratios.items():
        if name in SHARES:
            value = np.minimum(value, 1)
        if name in PERIODS:
            step = value / max(periods, 1)
            if name == "mean_idle_period":  # a tie leaves an idle period that is 0 but for rounding
                step += 1e-10 * duration / max(customers, 1)
            if periods < FEW_PERIODS:
                scatter = np.maximum(scatter, value / math.sqrt(max(periods, 1)))
        else:
            step = np.full(value.shape, grain * units.get(name, 1) * (name not in impossible))
        if name == "p" and isinstance(system, MemoryLossSystem):
            step[system.channels // min(demand.channels for demand in system.demands) + 1 :] = 0
        scatter = np.maximum(inflation * scatter, 1e-13 * value)  # there is always rounding
        of[name] = Estimate(name, *map(np.asarray, (value, scatter, skewness, step)))
    counts = int(customers), int(t.served.sum())
    return Estimates(of, missing, len(time) - 1, *counts, float(duration), int(periods), grain)


def _ratios(system: System, t: Any, time: Array) -> dict[str, tuple[Array, Array, str]]:
    """Return each characteristic's numerator and denominator by batch, and what a 0 there means."""
    n = system.channels
    longest = np.flatnonzero(t.time_in.any(axis=0)).max(initial=0)
    time_in = _resized(t.time_in, getattr(system, "sources", longest) + 1)
    numbers = np.arange(time_in.shape[1])
    work, offered, lost = t.work.sum(axis=1), t.offered.sum(axis=1), t.lost.sum(axis=1)
    idle, busy = time_in[:, 0], time_in[:, 1:].sum(axis=1)
    over_time = {
        "p": time_in,
        "mean_number": (time_in * numbers).sum(axis=1),
        "mean_queue": (time_in * np.maximum(numbers - n, 0)).sum(axis=1),
        "throughput": t.served,
        "utilization": t.work if t.work.shape[1] == n else np.repeat(t.work / n, n, axis=1),
        "mean_busy_channels": work,
        "p_overload": t.overloaded,
        "switch_rate": t.switches,
    }
    ratios = {}
    if isinstance(system, RetrialQueue):
        idle_in = _resized(t.idle_in, len(numbers))
        joint = np.stack([idle_in[:, :-1], np.maximum(time_in - idle_in, 0)[:, 1:]], axis=1)
        over_time |= {"p_joint": joint, "mean_orbit": (joint * numbers[:-1]).sum(axis=(1, 2))}
        idle, busy = idle_in.sum(axis=1), work
        mean = t.idle_sum.sum() / max(t.idle_periods.sum(), 1)
        squares = np.maximum(t.idle_squares - 2 * mean * t.idle_sum + mean**2 * t.idle_periods, 0)
        ratios["var_idle_period"] = (squares, t.idle_periods, "no idle period ended")
    return ratios | {
        **{name: (total, time, "no time passed") for name, total in over_time.items()},
        "mean_wait": (t.waited, t.served, "no customer was served"),
        "mean_sojourn": (t.stayed, t.served, "no customer was served"),
        "p_reject": (lost, offered, "no customer arrived"),
        "p_blocked": (t.blocked, offered, "no customer arrived"),
        "p_no_room": (lost - t.blocked, offered, "no customer arrived"),
        "p_reject_by_class": (t.lost, t.offered, "one of the classes never arrived"),
        "mean_busy_period": (busy, t.busy_periods, "no busy period ended"),
        "mean_idle_period": (idle, t.busy_periods, "no idle period began"),
    }


def _ratio(above: Array, below: Array) -> Array:
    """Return a ratio of totals, its standard error and its skewness."""
    below = below.reshape(below.shape + (1,) * (above.ndim - below.ndim))
    total, count = below.sum(axis=0), len(above)
    value = above.sum(axis=0) / total
    residuals = (above - value * below) / total
    size = np.sqrt((residuals * residuals).sum(axis=0))
    scaled = divide(residuals, size)
    skewness = (scaled * scaled * scaled).sum(axis=0)
    return np.array([value, size * math.sqrt(count / (count - 1)), skewness])


def _stack(rows: Sequence[Any]) -> Array:
    """Stack numbers, or arrays that are padded with zeros to one length."""
    if not isinstance(rows[0], np.ndarray):
        return np.array(rows, dtype=float)
    stacked = np.zeros((len(rows), max(map(len, rows))))
    for target, row in zip(stacked, rows, strict=True):
        target[: len(row)] = row
    return stacked


def _resized(rows: Array, length: int) -> Array:
    resized = np.zeros((len(rows), length))
    resized[:, : rows.shape[1]] = rows[:, :length]
    return resized

"""From the totals of each batch to estimates, standard errors and intervals.

Every characteristic is a ratio of two totals, such as customers lost to customers offered. Its
standard error comes from how the batches scatter about that ratio (the delta method).
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from qlib.laws.base import Array
from qlib.simulation.tally import Tally
from qlib.systems import ClosedQueue, LossSystem, MemoryLossSystem, Queue, RetrialQueue, System

__all__ = ["FEW_PERIODS", "PERIODS", "SHARES", "Estimate", "Estimates", "estimate"]

SHARES = frozenset(
    {"p", "p_joint", "utilization", "p_overload"}
    | {"p_reject", "p_reject_by_class", "p_blocked", "p_no_room"}
)
PERIODS = ("mean_busy_period", "mean_idle_period", "var_idle_period")
FEW_PERIODS = 100
_RARE = 3  # an estimate within so many standard errors of 0 rests on under ten sightings


class Estimate(NamedTuple):
    """One characteristic. The fields are arrays of its shape, which may be ()."""

    name: str
    value: Array
    scatter: Array  # the standard error that the batches show
    skewness: Array  # of the estimate, as the batches show it
    grain: Array  # what one more sighting of a rare event would add; 0 if it is impossible

    @property
    def gap(self) -> Array:
        """The distance to the nearest end of the range."""
        return np.minimum(self.value, 1 - self.value) if self.name in SHARES else self.value

    @property
    def is_rare(self) -> Any:
        return (self.gap <= _RARE * self.scatter) & (self.name not in PERIODS)

    @property
    def clump(self) -> Array:
        """The size of a sighting, were the estimate a Poisson number of equal ones."""
        return np.maximum(self.scatter * _divide(self.scatter, self.gap), self.grain)

    @property
    def stderr(self) -> Array:
        return np.where(self.is_rare, np.maximum(self.scatter, self.grain), self.scatter)

    def interval(self, confidence: float, degrees: int) -> tuple[Array, Array]:
        """Return Student's interval on the log or logit scale, or Poisson's for a rare event.

        The side of the longer tail is lengthened by the Cornish–Fisher term for skewness.
        """
        value, tail, is_share = self.value, (1 - confidence) / 2, self.name in SHARES
        rest = 1 - value if is_share else 1
        quantile = -special.stdtrit(degrees, tail)
        shift = self.skewness * (2 * quantile**2 + 1) / 6
        relative = _divide(self.scatter, value * rest)
        low = value * np.exp(-(quantile + np.maximum(-shift, 0)) * relative)
        high = value * np.exp(np.minimum((quantile + np.maximum(shift, 0)) * relative, 50))
        if is_share:
            low, high = low / (low + rest), high / (high + rest)
        if (rare := self.is_rare).any():
            clump = self.clump
            count = np.where(rare, _divide(self.gap, clump), 0)
            near = clump * np.where(count > 0, special.gammaincinv(count, tail), 0)
            far = clump * special.gammainccinv(count + 1, tail)
            mirrored = self.gap < value
            low = np.where(rare, np.where(mirrored, 1 - far, near), low)
            high = np.where(rare, np.where(mirrored, 1 - near, far), high)
        return np.clip(low, 0, value), np.clip(high, value, 1 if is_share else math.inf)

    def tolerance(self, quantile: float, other: Array) -> Array:
        """Return how far from the estimate the true value `other` may lie.

        That is `quantile` standard errors, and a term for skewness: a run that happens to see
        too few of the large contributions also sees too small a scatter. So the variance is
        taken to grow with the distance, as in Wilson's interval for a proportion.
        """
        skew = quantile * self.clump * (1 if self.name in SHARES else 2)
        tolerance = quantile * (skew + np.hypot(self.scatter, skew))
        if self.name in PERIODS:  # the number of periods is what is counted, and it divides
            tolerance = tolerance * np.maximum(_divide(other, self.value), 1)
        return tolerance + 1e-9 * self.value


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

    if "p" in ratios and (capacity := _capacity(system)) is not None:
        ratios["p"] = _resized(ratios["p"], capacity + 1)

    grain = _grain(system, ratios.get("p"), customers, duration)
    gap = duration / max(t.served.sum(), 1)
    units: dict[str, Any] = dict.fromkeys(("mean_wait", "mean_sojourn"), gap)
    units |= dict.fromkeys(("throughput", "switch_rate"), 1 / gap if gap else 0)
    units["p_reject_by_class"] = _divide(customers, t.offered.sum(axis=0))
    impossible, of = _impossible(system), {}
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
    scaled = _divide(residuals, size)
    skewness = (scaled * scaled * scaled).sum(axis=0)
    return np.array([value, size * math.sqrt(count / (count - 1)), skewness])


def _grain(system: System, p: Array | None, customers: float, duration: float) -> float:
    """Return the share of the run that amounts to one independent observation.

    Rare events come in clumps, so a bound on one never seen cannot count every customer as a
    trial. The clumps are taken to be as long as the longest among the states that were seen,
    and no shorter than a batch of arrivals or the service under way at a random moment.
    """
    if p is None:
        return 1.0
    value, scatter, _ = p
    spans = [
        law.mean * (1 + (law.scv if law.scv < math.inf else 0))
        for role in system.roles
        if role.endswith("service")
        for law in system._laws(role)
    ]
    batch = system.batch.largest if isinstance(system, LossSystem | Queue) else 1
    seen = _divide(scatter**2, np.maximum(value * (1 - value), 1e-9)).max()
    return float(min(max(seen, batch / max(customers, 1), max(spans, default=0) / duration), 1))


def _capacity(system: System) -> int | None:
    if isinstance(system, ClosedQueue | RetrialQueue):
        return system.sources
    return system.capacity if isinstance(system, Queue) else system.channels


def _impossible(system: System) -> set[str]:
    """Return the characteristics that are 0 by the rules of the system, whatever its laws."""
    capacity, names = _capacity(system), set()
    if capacity == system.channels:
        names |= {"mean_queue", "mean_orbit", "mean_wait"}
    overload = system.overload if isinstance(system, Queue | ClosedQueue) else None
    if overload and capacity is not None:
        # A service starts after a departure, or when a batch finds a free channel.
        batch = system.batch.largest if isinstance(system, Queue) else 1
        if overload.h2 >= max(capacity - 1, min(system.channels - 1 + batch, capacity)):
            names |= {"p_overload", "switch_rate", "p_blocked"}
    if not (overload and overload.block_input):
        names.add("p_blocked")
    if capacity is None:
        names |= {"p_no_room", "p_reject"} if "p_blocked" in names else {"p_no_room"}
    return names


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


def _divide(above: Any, below: Any) -> Array:
    """Divide, with 0 where the denominator is 0."""
    return above / np.where(below > 0, below, math.inf)

"""What a run can say about events that it saw seldom or never."""

import math

import numpy as np

from qlib.laws.base import Array
from qlib.simulation.intervals import divide
from qlib.systems import ClosedQueue, LossSystem, Queue, RetrialQueue, System

__all__ = ["capacity_of", "grain_of", "impossible", "overload_episode"]


def grain_of(system: System, p: Array | None, customers: float, duration: float) -> float:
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
    seen = divide(scatter**2, np.maximum(value * (1 - value), 1e-9)).max()
    return float(min(max(seen, batch / max(customers, 1), max(spans, default=0) / duration), 1))


def overload_episode(system: System) -> float:
    """Return a generous guess at the length of one stay in overload mode, which may be infinite."""
    if not isinstance(system, Queue | ClosedQueue) or (overload := system.overload) is None:
        return 0.0
    step = overload.service.mean / system.channels
    if isinstance(system, Queue):
        inflow = 0 if overload.block_input else system.batch.mean / system.arrivals.mean
        batch = system.batch.largest
    else:
        inflow, batch = (system.sources - overload.h1) * system.source_rate, 1
    drift = 1 - inflow * step  # the fall in the number present with each service
    if drift <= 0:
        return math.inf
    return step * (overload.h2 - overload.h1 + batch * (1 + 1 / drift)) / drift


def capacity_of(system: System) -> int | None:
    if isinstance(system, ClosedQueue | RetrialQueue):
        return system.sources
    return system.capacity if isinstance(system, Queue) else system.channels


def impossible(system: System) -> set[str]:
    """Return the characteristics that are 0 by the rules of the system, whatever its laws."""
    capacity, names = capacity_of(system), set()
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

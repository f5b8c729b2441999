"""Reasons not to trust an interval: a run too short, or a law with too heavy a tail."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from qlib.laws import Law
from qlib.simulation.estimates import FEW_PERIODS, Estimates
from qlib.simulation.intervals import PERIODS
from qlib.simulation.replication import SEGMENTS, Replication
from qlib.systems import LossSystem, MemoryLossSystem, Queue, System

__all__ = [
    "Doubt",
    "HeavyTailWarning",
    "PrecisionWarning",
    "ShortRunWarning",
    "SimulationWarning",
    "diagnose",
    "inflation",
    "segment_correlation",
]

FEWEST_CUSTOMERS = 500
SIGHTINGS = 25  # of a rare thing that matters
MOST_CORRELATION = 0.6  # between neighbouring segments: ten standard errors from none
_QUEUE_MEANS = ("mean_number", "mean_queue", "mean_wait", "mean_sojourn")


class SimulationWarning(UserWarning):
    """The base of the warnings that `simulate` gives."""


class ShortRunWarning(SimulationWarning):
    """The run is too short for its system, so its intervals are too narrow or off centre."""


class HeavyTailWarning(SimulationWarning):
    """An estimate has infinite variance, so its interval means nothing at any length of run."""


class PrecisionWarning(SimulationWarning):
    """The run hit its cap before the intervals were as narrow as `precision` asks."""


class Doubt(NamedTuple):
    """Why some intervals cannot be trusted, and the warning that this calls for, if any."""

    names: tuple[str, ...]
    reason: str
    warning: type[SimulationWarning] | None


def diagnose(
    system: System, replications: Sequence[Replication], estimates: Estimates, correlation: float
) -> list[Doubt]:
    """Return the doubts about a run, the gravest first."""
    everything, doubts = system.characteristics, []
    # A long service lets a queue build up in proportion, which adds its square to the area.
    laws = [(law, 1, everything) for law in _time_laws(system)]
    laws += [(law, 2, _QUEUE_MEANS) for law in _queue_building_laws(system)]
    spreads = [(_spread(law, power), law, power, names) for law, power, names in laws]
    for spread, law, power, names in spreads:
        if spread == math.inf:
            doubts.append(Doubt(names, _heavy_tail(system, law, power), HeavyTailWarning))
            break

    symptom = ""
    if estimates.customers < FEWEST_CUSTOMERS:
        symptom = f"it has only {estimates.customers} customers"
    elif _is_rising(system, replications):
        symptom = "the number in the system was still rising when the warm-up ended"
    elif correlation > MOST_CORRELATION:
        symptom = f"successive stretches of it are not independent (correlation {correlation:.2f})"
    if symptom:
        doubts.append(Doubt(everything, _too_short(system, symptom), ShortRunWarning))
    else:
        needs = [(SIGHTINGS * s, f"the tail of {law!r}", names) for s, law, _, names in spreads]
        for needed, what, names in [*_arrival_needs(system), *needs]:
            if estimates.customers < needed < math.inf:
                symptom = f"it takes {needed:.2g} customers to sample {what}"
                doubts.append(Doubt(names, _too_short(system, symptom), ShortRunWarning))
                break

    if 0 < estimates.periods < FEW_PERIODS:
        doubts.append(Doubt(PERIODS, f"only {estimates.periods} busy periods ended", None))
    return doubts


def _arrival_needs(system: System) -> list[tuple[float, str, tuple[str, ...]]]:
    """Return the customers that a run needs where they come in batches or in classes."""
    if isinstance(system, LossSystem | Queue):
        # The batch of a random customer has this mean size, and counts as one arrival.
        size = sum(k * k * chance for k, chance in system.batch.items()) / system.batch.mean
        return [(FEWEST_CUSTOMERS * size, "its batches", system.characteristics)]
    if isinstance(system, MemoryLossSystem):
        rarest = min(demand.probability for demand in system.demands)
        return [(SIGHTINGS / rarest, "its rarest class", system.characteristics)]
    return []


def _too_short(system: System, symptom: str) -> str:
    return f"the run is too short for {system}: {symptom}; simulate more customers"


def _heavy_tail(system: System, law: Law, power: int) -> str:
    if power == 2:
        return (
            f"{law!r} has an infinite fourth moment, so in an unbounded queue the estimates of "
            f"{', '.join(_QUEUE_MEANS)} can have infinite variance, and an interval means nothing"
        )
    reason = f"{law!r} has infinite variance, so an interval means nothing, however long the run"
    if law in _queue_building_laws(system) and system.channels == 1:
        reason += "; the true mean_queue and mean_wait are infinite"
    return reason


def _time_laws(system: System) -> list[Law]:
    """Return the laws whose tails reach the times in the system."""
    laws = [law for _, law in system._time_laws()]
    if getattr(system, "memory", None) == math.inf:
        laws += [demand.volume for demand in vars(system)["demands"] if demand.time_per_volume]
    return list({id(law): law for law in laws}.values())


def _queue_building_laws(system: System) -> list[Law]:
    """Return the laws of the services during which the queue can grow without limit."""
    if not isinstance(system, Queue) or system.capacity is not None:
        return []
    if system.overload is None:
        return [system.service]
    if system.overload.block_input:  # a second channel would start a service, and block the input
        return [system.service] if system.channels == 1 else []
    return [system.service, system.overload.service]


def _spread(law: Law, power: int) -> float:
    """Return the squared coefficient of variation of T ** power."""
    if power == 1 or law.scv == math.inf:
        return law.scv
    unit = law.with_mean(1)
    return unit.moment(4) / unit.moment(2) ** 2 - 1


def _is_rising(system: System, replications: Sequence[Replication]) -> bool:
    """Return whether the end of the warm-up is among the lowest segments, time after time."""
    levels = np.array([replication.levels for replication in replications])
    if _is_clockwork(system):
        first, second = (half.mean() for half in np.array_split(levels, 2, axis=1))
        return bool(second > 1.02 * first)
    early = np.array([replication.early_level for replication in replications])
    tenth = np.partition(levels.ravel(), levels.size // 10)[levels.size // 10]
    return bool(special.bdtrc(np.sum(early < tenth * (1 - 1e-9)) - 1, len(early), 0.1) < 2e-8)


def _is_clockwork(system: System) -> bool:
    """Return whether the number in the system follows a fixed course."""
    if not isinstance(system, LossSystem | Queue) or len(system.batch) > 1:
        return False
    if isinstance(system, LossSystem) and system.channels > 1:
        alike = system.routing == "free" and system.common_law is not None
        if not alike and system.routing != "ordered":
            return False
    return all(law.scv == 0 for law in system.laws)


def segment_correlation(system: System, replications: Sequence[Replication]) -> float:
    """Return the correlation of neighbouring segments, by ranks, which one outlier cannot sway."""
    levels = np.array([replication.levels for replication in replications])
    if _is_clockwork(system) or np.ptp(levels) <= 1e-8 * levels.max():  # cycles are not memory
        return 0.0
    rounded = np.round(levels / levels.max(), 9)
    ordered = np.sort(rounded, axis=None)
    ranks = np.searchsorted(ordered, rounded, "left") + np.searchsorted(ordered, rounded, "right")
    centred = ranks - ranks.mean()
    return float((centred[:, 1:] * centred[:, :-1]).mean() / (centred * centred).mean())


def inflation(correlation: float) -> float:
    """Return by how much the scatter of the batches understates a standard error.

    If segments k apart have correlation r^k, a batch of m of them shows the share
    1 − 2r(1 − r^m) / (m(1 − r²)) of the variance that it would add to a long run.
    """
    r, m = min(max(correlation, 0), 0.9), SEGMENTS
    return (1 - 2 * r * (1 - r**m) / (m * (1 - r * r))) ** -0.5

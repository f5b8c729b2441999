"""What an engine counts, and what it must offer to be run."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

from qlib.laws.base import Array

__all__ = ["Model", "Tally"]


class Tally(NamedTuple):
    """Totals over one stretch of a run."""

    time_in: Array  # time with k customers present, at least as far as the greatest k seen
    idle_in: Array  # with retrials: time with a free channel and k in the orbit
    work: Array  # busy time of each channel, or one total where the channels are interchangeable
    offered: Array  # customers who arrived, by class
    lost: Array  # those of them who were lost, for either reason
    blocked: float
    served: float
    waited: float  # time that customers spent waiting
    stayed: float  # time that customers spent in the system
    busy_periods: float  # that ended
    overloaded: float  # time in overload mode
    switches: float
    idle_periods: float  # with retrials: how many ended, their sum and the sum of their squares
    idle_sum: float
    idle_squares: float


class Model(Protocol):
    """One replication of a system, which starts empty."""

    def advance(self, customers: float, duration: float, poll: Callable[[], None]) -> float:
        """Run until `customers` more have arrived or `duration` has passed; one is infinite.

        Return the time average of the number in the system, or 0 if no time passed. A batch
        that overshoots counts towards the next call. `poll` is called every few milliseconds,
        and may raise to end the run.
        """

    def collect(self) -> Tally:
        """Return the totals since the last call, and start new ones."""

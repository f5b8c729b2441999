"""Systems in which customers wait: in a queue, open or closed, or in an orbit."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

from qlib import _checks
from qlib.errors import UnstableSystem
from qlib.laws import Law, as_law
from qlib.systems.base import Batch, LawLike, System, kendall_source, set_fields

__all__ = ["ClosedQueue", "Overload", "Queue", "RetrialQueue"]

_WAITING = ("p", "mean_number", "mean_queue", "mean_wait", "mean_sojourn")
_WORK = ("throughput", "utilization", "mean_busy_channels", "mean_busy_period", "mean_idle_period")
_MODES = ("p_overload", "switch_rate")


@dataclass(frozen=True, init=False)
class Overload:
    """A second mode of service, entered and left at thresholds h2 and h1.

    The mode is looked at only when a service starts. Let N count everyone then in the system:
    the one who starts, and the whole of a batch just admitted. The main mode turns to overload
    if N > h2, and overload turns to main if N ≤ h1. That service, and not those under way,
    takes the law of the new mode.

    Parameters
    ----------
    service : Law
        The service time in overload mode.
    enter_above : int
        h2.
    leave_at : int, optional
        h1, with channels ≤ h1 ≤ h2. By default there is one threshold, h1 = h2.
    block_input : bool
        Whether customers who arrive in overload mode are lost.
    """

    service: Law
    enter_above: int
    leave_at: int | None
    block_input: bool

    @_checks.by_name
    def __init__(
        self,
        *,
        service: LawLike,
        enter_above: int,
        leave_at: int | None = None,
        block_input: bool = False,
    ) -> None:
        set_fields(
            self,
            service=as_law(service, "service"),
            enter_above=_checks.whole("enter_above", enter_above),
            leave_at=None if leave_at is None else _checks.whole("leave_at", leave_at),
            block_input=_checks.flag("block_input", block_input),
        )
        if self.h1 > self.h2:
            raise ValueError(_out_of_order(self))

    @property
    def h1(self) -> int:
        """The lower threshold: `leave_at`, or `enter_above` where there is only one."""
        return self.enter_above if self.leave_at is None else self.leave_at

    @property
    def h2(self) -> int:
        """The upper threshold, `enter_above`."""
        return self.enter_above

    def replace(self, **changes: Any) -> Self:
        """Return a copy with some arguments changed."""
        return replace(self, **changes)


@dataclass(frozen=True, init=False, repr=False)
class Queue(System):
    """Equal channels behind one queue, served first come, first served.

    A customer who finds several channels free takes one at random.

    Parameters
    ----------
    arrivals : Law
        The time between batches.
    service : Law
        The service time, in the main mode if there are two.
    channels : int
        The number of channels, n.
    waiting_places : int, optional
        The longest queue, m, so that the system holds n + m customers. By default unbounded.
    batch : mapping, optional
        The probability of each batch size. A batch that does not fit is admitted in part.
    overload : Overload, optional
        A second mode of service, switched by thresholds.

    Examples
    --------
    >>> import qlib as q
    >>> overload = q.Overload(
    ...     service=q.Uniform(0, 1), enter_above=4, block_input=True
    ... )
    >>> system = q.Queue(
    ...     arrivals=q.Exponential(rate=1),
    ...     service=q.Exponential(mean=2),
    ...     waiting_places=8,
    ...     overload=overload,
    ... )
    >>> print(system)
    M_{4}/M,G~/1/8
    """

    arrivals: Law
    service: Law
    channels: int
    waiting_places: int | None
    batch: Batch
    overload: Overload | None

    @_checks.by_name
    def __init__(
        self,
        *,
        arrivals: LawLike,
        service: LawLike,
        channels: int = 1,
        waiting_places: int | None = None,
        batch: Mapping[int, float] | None = None,
        overload: Overload | None = None,
    ) -> None:
        if waiting_places is not None:
            name = "waiting_places (None for an unbounded queue)"
            waiting_places = _checks.whole(name, waiting_places, least=0)
        set_fields(
            self,
            arrivals=as_law(arrivals, "arrivals"),
            service=as_law(service, "service"),
            channels=_checks.whole("channels", channels),
            waiting_places=waiting_places,
            batch=Batch(batch),
        )
        set_fields(self, overload=_check_overload(overload, self.channels))
        self._check_units()

    @property
    def capacity(self) -> int | None:
        """The most customers that the system holds, n + m, or None if there is no limit."""
        return None if self.waiting_places is None else self.channels + self.waiting_places

    @property
    def load(self) -> float:
        """The work offered to each channel in the main mode: ρ/n, where ρ = λ τ E(X)."""
        return self._load(self.service)

    def _load(self, service: Law) -> float:
        return self.batch.mean * service.mean / self.arrivals.mean / self.channels

    def check_stable(self) -> None:
        if self.capacity is not None or (self.overload and self.overload.block_input):
            return
        load = self._load(self.overload.service) if self.overload else self.load
        if load >= 1 - 1e-14:  # a load meant to be 1 may round to just below it
            raise UnstableSystem(
                f"the load per channel{' in overload mode' if self.overload else ''} is "
                f"{load:.6g}, and an unbounded queue needs it below 1: serve faster, add "
                "channels or set waiting_places",
                load,
            )

    @property
    def kendall(self) -> str:
        blocks = self.overload is not None and self.overload.block_input
        source = kendall_source(self.arrivals, self.batch, _thresholds(self.overload) * blocks)
        room = "" if self.waiting_places is None else f"/{self.waiting_places}"
        return f"{source}/{_kendall_service(self.service, self.overload)}/{self.channels}{room}"

    @property
    def characteristics(self) -> tuple[str, ...]:
        modes = (*_MODES, "p_blocked", "p_no_room") if self.overload else ()
        return (*_WAITING, "p_reject", *_WORK, *modes)

    @property
    def roles(self) -> tuple[str, ...]:
        return ("service", "arrivals", *(("overload_service",) if self.overload else ()))


@dataclass(frozen=True, init=False, repr=False)
class ClosedQueue(System):
    """One channel that serves a finite number of sources.

    A source with no request in the system sends one after an exponential time.

    Parameters
    ----------
    sources : int
        The number of sources.
    source_rate : float
        The rate at which one idle source sends a request.
    service : Law
        The service time, in the main mode if there are two.
    overload : Overload, optional
        A second mode of service, without blocking.

    Examples
    --------
    >>> import qlib as q
    >>> print(q.ClosedQueue(sources=6, source_rate=2, service=q.Uniform(0, 0.5)))
    M/G/1//6
    """

    sources: int
    source_rate: float
    service: Law
    overload: Overload | None

    @_checks.by_name
    def __init__(
        self,
        *,
        sources: int,
        source_rate: float,
        service: LawLike,
        overload: Overload | None = None,
    ) -> None:
        set_fields(
            self,
            sources=_checks.whole("sources", sources),
            source_rate=_checks.positive("source_rate", source_rate),
            service=as_law(service, "service"),
            overload=_check_overload(overload, channels=1),
            channels=1,
        )
        if overload and overload.block_input:
            raise ValueError("block_input must be False in a ClosedQueue, which loses no request")
        self._check_units()

    @property
    def kendall(self) -> str:
        return f"M/{_kendall_service(self.service, self.overload)}/1//{self.sources}"

    @property
    def characteristics(self) -> tuple[str, ...]:
        return (*_WAITING, *_WORK, *(_MODES if self.overload else ()))

    @property
    def roles(self) -> tuple[str, ...]:
        return ("service", "overload_service") if self.overload else ("service",)


@dataclass(frozen=True, init=False, repr=False)
class RetrialQueue(System):
    """One channel and a finite number of sources, which call again if they find it busy.

    Sources that are retrying form the orbit, and the wait is the time spent there. The idle
    period runs from the end of a service to the start of the next, so a busy period is one
    service. `p` counts the orbit and the channel together.

    Parameters
    ----------
    sources : int
        The number of sources.
    source_rate : float
        The rate at which one idle source makes a first call.
    retrial_rate : float
        The rate at which one source in the orbit calls again.
    service : Law
        The service time.

    Examples
    --------
    >>> import qlib as q
    >>> system = q.RetrialQueue(
    ...     sources=5,
    ...     source_rate=0.3,
    ...     retrial_rate=0.7,
    ...     service=q.Deterministic(1),
    ... )
    >>> print(system)
    M/D/1//5 (retrials)
    """

    sources: int
    source_rate: float
    retrial_rate: float
    service: Law

    @_checks.by_name
    def __init__(
        self, *, sources: int, source_rate: float, retrial_rate: float, service: LawLike
    ) -> None:
        set_fields(
            self,
            sources=_checks.whole("sources", sources),
            source_rate=_checks.positive("source_rate", source_rate),
            retrial_rate=_checks.positive("retrial_rate", retrial_rate),
            service=as_law(service, "service"),
            channels=1,
        )

    @property
    def kendall(self) -> str:
        return f"M/{self.service.symbol}/1//{self.sources} (retrials)"

    @property
    def characteristics(self) -> tuple[str, ...]:
        orbit = ("p", "p_joint", "mean_number", "mean_orbit", "mean_wait", "mean_sojourn")
        return (*orbit, *_WORK, "var_idle_period")

    @property
    def roles(self) -> tuple[str, ...]:
        return ("service",)


def _out_of_order(overload: Overload, channels: int | None = None) -> str:
    found = f"leave_at={overload.h1}, enter_above={overload.h2}"
    return (
        "thresholds must be in the order channels <= leave_at <= enter_above (n <= h1 <= h2), "
        f"not {'' if channels is None else f'channels={channels}, '}{found}"
    )


def _check_overload(overload: Any, channels: int) -> Overload | None:
    if overload is not None and not isinstance(overload, Overload):
        raise TypeError(f"overload must be an Overload or None, not {overload!r}")
    if overload is not None and overload.h1 < channels:
        raise ValueError(_out_of_order(overload, channels))
    return overload


def _thresholds(overload: Overload | None) -> str:
    return ",".join(map(str, sorted({overload.h1, overload.h2}))) if overload else ""


def _kendall_service(service: Law, overload: Overload | None) -> str:
    if overload is None:
        return service.symbol
    band = f"({_thresholds(overload)})" if overload.h1 < overload.h2 else ""
    marked = re.sub("^[A-Z]+", r"\g<0>~", overload.service.symbol)
    return f"{service.symbol}{band},{marked}{band}"

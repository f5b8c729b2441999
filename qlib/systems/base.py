"""What all systems share."""

import dataclasses
import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from typing import Any, Self, TypeAlias

from qlib import _checks
from qlib.laws import Law

__all__ = ["Batch", "LawLike", "Swap", "System", "check_system", "kendall_source", "set_fields"]

LawLike: TypeAlias = Any  # a Law or a scipy.stats distribution, which has no common base class
Swap: TypeAlias = Callable[[Law], Law]


def set_fields(instance: object, **fields: Any) -> None:
    """Fill in a frozen dataclass from its own constructor."""
    instance.__dict__.update(fields)


class Batch(Mapping[int, float]):
    """The law of the batch size X: an immutable mapping from size to probability.

    Attributes
    ----------
    mean : float
        E(X).
    largest : int
        The greatest size; 1 where customers come one at a time.
    """

    def __init__(self, batch: Mapping[int, float] | None) -> None:
        if batch is None:
            batch = {1: 1.0}
        if getattr(batch, "ndim", None) == 1 and hasattr(batch, "to_dict"):
            batch = batch.to_dict()  # a pandas column, as from value_counts(normalize=True)
        if not isinstance(batch, Mapping):
            raise TypeError(
                f"batch must map sizes to probabilities, as in {{1: 0.25, 2: 0.75}}, not {batch!r}"
            )
        sizes = [_checks.whole("a batch size", size) for size in batch]
        chances = [_checks.probability(f"batch[{size}]", batch[size]) for size in batch]
        pairs = zip(sizes, _checks.normalised("batch probabilities", chances), strict=True)
        self._chances = {size: chance for size, chance in sorted(pairs) if chance > 0}

    @property
    def mean(self) -> float:
        return sum(size * chance for size, chance in self.items())

    @property
    def largest(self) -> int:
        return max(self)

    def __getitem__(self, size: int) -> float:
        return self._chances[size]

    def __iter__(self) -> Iterator[int]:
        return iter(self._chances)

    def __len__(self) -> int:
        return len(self._chances)

    def __hash__(self) -> int:
        return hash(tuple(self.items()))

    def __repr__(self) -> str:
        return repr(self._chances)


def kendall_source(arrivals: Law, batch: Batch, subscript: str) -> str:
    """Return the first place of Kendall's notation, such as M^X_{1/n}."""
    symbol = arrivals.symbol
    if subscript and "_" in symbol:
        symbol = f"({symbol})"
    return symbol + "^X" * (batch.largest > 1) + (f"_{{{subscript}}}" if subscript else "")


class System(ABC):
    """A queueing system: immutable, checked when made, and shown in Kendall's notation.

    Examples
    --------
    >>> import qlib as q
    >>> system = q.Queue(
    ...     arrivals=q.Exponential(rate=1), service=q.Erlang(2, mean=0.5)
    ... )
    >>> print(system)
    M/E_{2}/1
    >>> print(system.replace(channels=3, waiting_places=10))
    M/E_{2}/3/10
    """

    channels: int

    @property
    @abstractmethod
    def kendall(self) -> str:
        """The system in the monograph's Kendall notation, with TeX's sub- and superscripts."""

    @property
    @abstractmethod
    def characteristics(self) -> tuple[str, ...]:
        """The names of the characteristics that apply to the system."""

    @property
    @abstractmethod
    def roles(self) -> tuple[str, ...]:
        """The parts that laws play in the system, such as "arrivals" and "service"."""

    @property
    def laws(self) -> tuple[Law, ...]:
        """Every law in the system, in the order of `roles`."""
        return tuple(law for role in self.roles for law in self._laws(role))

    def _laws(self, role: str) -> tuple[Law, ...]:
        held = (
            self.__dict__["overload"].service if role == "overload_service" else getattr(self, role)
        )
        return held if isinstance(held, tuple) else (held,)

    def _time_laws(self) -> list[tuple[str, Law]]:
        """Return each law of a time, as opposed to a volume, with its role."""
        return [(role, law) for role in self.roles if role != "volume" for law in self._laws(role)]

    def _check_units(self) -> None:
        """Refuse measured times in two units, whose numbers would be mixed as they stand."""
        units = {
            unit: role
            for role, law in self._time_laws()
            if (unit := getattr(getattr(law, "target", law), "unit", None))
        }
        if len(units) > 1:
            found = " and ".join(f"{role} in {unit!r}" for unit, role in units.items())
            raise ValueError(f"all times must be counted in one unit, not {found}")

    def map_laws(self, role: str, swap: Swap) -> Self:
        """Return the system with `swap(law)` in place of each law that plays `role`."""
        return self._map_laws(_checks.choice("role", role, self.roles), swap)

    def _map_laws(self, role: str, swap: Swap) -> Self:
        if role == "overload_service":
            overload = self.__dict__["overload"]
            return self.replace(overload=overload.replace(service=swap(overload.service)))
        return self.replace(**{role: swap(getattr(self, role))})

    def replace(self, **changes: Any) -> Self:
        """Return a copy with some arguments changed, checked like a new system."""
        return type(self)(**{**self._arguments(), **changes})

    def check_stable(self) -> None:  # noqa: B027 (systems of finite capacity always are)
        """Raise `UnstableSystem` unless the system has a steady state."""

    def _arguments(self) -> dict[str, Any]:
        fields = dataclasses.fields(self)  # type: ignore[arg-type]
        return {field.name: getattr(self, field.name) for field in fields}

    def _listing(self) -> list[str]:
        """Return the arguments as text, without those left out and with long lists cut short."""
        listing = []
        for name, value in self._arguments().items():
            if isinstance(value, tuple) and len(value) > 6:
                listing.append(f"{name}=({value[0]!r}, ..., {value[-1]!r})")
            elif value is not None and value != {1: 1.0}:
                listing.append(f"{name}={value!r}")
        return listing

    def __str__(self) -> str:
        return self.kendall

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self.kendall}: {', '.join(self._listing())}>"

    def _repr_markdown_(self) -> str:
        tex = self.kendall.replace("...", r"\dots").replace(" ", r"\ ")
        tex = re.sub(r"([A-Z]+)~", r"\\tilde{\1}", tex)
        arguments = ", ".join(f"`{argument}`" for argument in self._listing())
        return rf"$\mathrm{{{tex}}}$ with {arguments}"


def check_system(system: Any) -> System:
    """Return `system` if it is one; the verbs call this first."""
    if not isinstance(system, System):
        raise TypeError(
            "system must be a LossSystem, Queue, ClosedQueue, RetrialQueue or MemoryLossSystem, "
            f"not {system!r:.80}"
        )
    return system

"""The largest chains that are built, and the counts that refuse others beforehand."""

import math

from qlib.errors import NoExactMethod
from qlib.laws import Law

__all__ = ["LIMITS", "check", "multisets", "phases_of"]

LIMITS = {
    "states": 300_000,
    "transitions": 20_000_000,
    "phases": 2_000,  # of one law, or of all the kinds of demand together
    "states in a repeating block": 2_000,  # of an unbounded queue: a level times the largest batch
    "operations to place a batch": 2_000_000_000,
}

_COUNTLESS = 10**18


def check(what: str, count: float, qualifier: str = "") -> None:
    """Refuse a chain that has too many of `what`, a key of `LIMITS`."""
    if count > LIMITS[what]:
        shown = f"{qualifier} {int(count):,}".strip() if count < _COUNTLESS else "more than 10^18"
        raise NoExactMethod(f"{shown} {what} are over the limit of {LIMITS[what]:,}")


def phases_of(law: Law, role: str) -> int:
    """Return the number of phases of a law, without building its generator."""
    if law.phases is None:
        raise NoExactMethod(f"needs phase-type {role}, not {law!r:.80}")
    check("phases", law.phases)
    return law.phases


def multisets(customers: int, phases: int) -> int:
    """Return the number of ways to spread equal customers over phases, capped far above use."""
    if min(customers, phases - 1) > 64:
        return _COUNTLESS
    return math.comb(customers + phases - 1, customers)

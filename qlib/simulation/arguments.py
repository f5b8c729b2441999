"""Checks of the arguments that say how to simulate."""

import importlib.util
import os
import secrets
import sys
from collections.abc import Mapping
from typing import Any

from qlib import _checks
from qlib.simulation.intervals import SHARES
from qlib.systems import System

__all__ = [
    "check_confidence",
    "check_engine",
    "check_length",
    "check_precision",
    "check_seed",
    "check_size",
    "check_workers",
    "in_browser",
]

LARGEST = {"channels": 10**6, "sources": 10**6, "waiting_places": 10**7}


def in_browser() -> bool:
    """Return whether this is Pyodide, or QLIB_BROWSER=1 asks to behave as there."""
    return sys.platform == "emscripten" or os.environ.get("QLIB_BROWSER") == "1"


def check_seed(seed: Any) -> int:
    """Return the seed, or a fresh one that survives being stored as a float."""
    return secrets.randbits(53) if seed is None else _checks.whole("seed", seed, least=0)


def check_size(system: System) -> None:
    """Refuse a system whose statistics would not fit in memory."""
    for name, limit in LARGEST.items():
        if (size := getattr(system, name, None) or 0) > limit:
            raise ValueError(f"{name} must be at most {limit:,} to simulate, not {size:,}")


def check_length(customers: Any, horizon: Any) -> tuple[int | None, float | None]:
    if customers is not None and horizon is not None:
        raise TypeError("give customers or horizon, not both")
    return (
        None if customers is None else _checks.whole("customers", customers),
        None if horizon is None else _checks.positive("horizon", horizon),
    )


def check_confidence(confidence: Any) -> float:
    allowed = "between 0 and 1, such as 0.95"
    return _checks.real("confidence", confidence, allowed, lambda x: 0 < x < 1)


def check_engine(engine: Any) -> str:
    if engine is not None and _checks.choice("engine", engine, ("fast", "simpy")) == "simpy":
        return "simpy"
    if not in_browser() and importlib.util.find_spec("numba") is not None:
        return "fast"
    if engine is None:
        return "simpy"
    remedy = "does not run in the browser" if in_browser() else "is not installed"
    raise ImportError(f"engine='fast' needs numba, which {remedy}: leave engine out to use SimPy")


def check_precision(precision: Any, system: System) -> dict[str, float]:
    """Return the half-width asked of each characteristic."""
    if precision is None:
        return {}
    if not isinstance(precision, Mapping):
        half_width = _checks.positive("precision", precision)
        return {name: half_width for name in system.characteristics if name in SHARES}
    if not precision:
        raise ValueError("precision must name a characteristic, as in {'mean_number': 0.01}")
    return {
        _checks.choice("a name in precision", name, system.characteristics): _checks.positive(
            f"precision[{name!r}]", half_width
        )
        for name, half_width in precision.items()
    }


def check_workers(workers: Any, executor: Any) -> int | None:
    if executor is not None:
        if isinstance(executor, type) or not callable(getattr(executor, "submit", None)):
            raise TypeError(f"executor must be a concurrent.futures executor, not {executor!r}")
        if hasattr(executor, "get_executor"):
            raise TypeError("executor must not be a Dask client: pass client.get_executor()")
        if workers is not None:
            raise TypeError("give workers or executor, not both: an executor has its own workers")
    return None if workers is None else _checks.whole("workers", workers)

"""Clocks, fresh processes, and the form in which a figure is reported."""

import json
import os
import subprocess
import sys
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

ROOT = Path(__file__).parents[1]


class Figure(NamedTuple):
    """One measurement, named "case: measure", and its target.

    The value is None, with a note, if it was not taken.
    """

    name: str
    value: float | None
    unit: str
    at_least: float | None = None
    at_most: float | None = None
    note: str = ""

    @property
    def shown(self) -> str:
        """The value to three digits, with its unit."""
        if self.value is None:
            return "not measured"
        value = float(f"{self.value:.3g}")
        return (f"{value:,.0f}" if value >= 100 else f"{value:g}") + f" {self.unit}".rstrip()

    @property
    def is_missed(self) -> bool:
        if self.value is None:
            return False
        return not (self.at_least or 0) <= self.value <= (self.at_most or self.value)

    @property
    def verdict(self) -> str:
        """The target, whether it is met, and the note."""
        if self.value is None or (self.at_least is None and self.at_most is None):
            return self.note
        target = f"at least {self.at_least:g}" if self.at_least else f"at most {self.at_most:.4g}"
        outcome = "MISSED" if self.is_missed else "met"
        return f"{target}: {outcome}" + (f" ({self.note})" if self.note else "")


def cpu_time() -> float:
    """Return the processor time of this process and of the children that it has waited for."""
    times = os.times()
    return time.process_time() + times.children_user + times.children_system


def fastest(
    jobs: Mapping[Any, Callable[[], Any]], rounds: int = 3, clock: Callable[[], float] = cpu_time
) -> dict[Any, float]:
    """Return the least time of each job. They take turns, so that all meet the same machine."""
    times: dict[Any, list[float]] = {name: [] for name in jobs}
    for _ in range(rounds):
        for name, job in jobs.items():
            start = clock()
            job()
            times[name].append(clock() - start)
    return {name: min(taken) for name, taken in times.items()}


def peak_megabytes() -> float:
    """Return the most memory that this process has held."""
    status = Path("/proc/self/status")
    if status.exists():  # on Linux, getrusage would include the peak of the parent
        return int(status.read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e6
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def in_fresh_process(function: Callable[..., Any], *arguments: Any, **environment: str) -> Any:
    """Call a function of this package in a new interpreter, and return what it returns."""
    program = (
        f"import json; from {function.__module__} import {function.__name__} as function; "
        f"print(json.dumps(function(*{arguments!r})))"
    )
    command = [sys.executable, "-c", program]
    output = subprocess.check_output(command, cwd=ROOT, env=os.environ | environment)
    return json.loads(output.splitlines()[-1])

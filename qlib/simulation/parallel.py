"""Run the replications here, on threads or on an executor, with progress and a prompt stop."""

import os
import threading
import time
from concurrent.futures import (
    FIRST_COMPLETED,
    CancelledError,
    Executor,
    Future,
    ThreadPoolExecutor,
    wait,
)
from typing import Any

from qlib.simulation.arguments import in_browser
from qlib.simulation.replication import Plan, Replication, replicate

__all__ = ["run_replications"]

PROGRESS_DELAY = 3.0  # seconds before a bar appears unasked
_WORTH_THREADS = 1_000_000  # customers


class _Progress:
    """Counts replications done, from any thread, and shows a bar once the run proves long."""

    def __init__(self, plan: Plan, wanted: bool | None) -> None:
        self._plan = plan
        self._shown = os.environ.get("QLIB_PROGRESS") != "0" if wanted is None else wanted
        self._from = time.monotonic() + (0 if wanted else PROGRESS_DELAY)
        self._lock = threading.Lock()
        self._done = 0.0
        self._bar: Any = None

    def add(self, share: float) -> None:
        if not self._shown:
            return
        with self._lock:
            self._done += share
            if self._bar is None and time.monotonic() >= self._from:
                self._bar = self._open()
            if self._bar is not None:
                self._bar.update(self._thousandths() - self._bar.n)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()

    def _thousandths(self) -> int:
        return round(1000 * self._done / self._plan.replications)

    def _open(self) -> Any:
        from tqdm import tqdm

        class Bar(tqdm):
            monitor_interval = 0  # tqdm's watchdog is a thread, and the browser has none

        layout = "{desc}: {percentage:3.0f}%|{bar}| {remaining} left"
        title = str(self._plan.system)
        return Bar(
            desc=title, total=1000, initial=self._thousandths(), bar_format=layout, leave=False
        )


def run_replications(
    plan: Plan, workers: int | None, executor: Executor | None, progress: bool | None
) -> list[Replication]:
    """Return the replications in order. Each has its own random stream, wherever it runs."""
    indices = range(plan.replications)
    if workers is None:
        workers = _cores() if plan.engine == "fast" and plan.customers >= _WORTH_THREADS else 1
    bar = _Progress(plan, progress)
    try:
        if executor is not None:
            return _gather([executor.submit(replicate, plan, i) for i in indices], bar)
        if workers == 1 or in_browser():
            return [replicate(plan, i, report=bar.add) for i in indices]
        return _on_threads(plan, workers, bar)
    finally:
        bar.close()


def _on_threads(plan: Plan, workers: int, bar: _Progress) -> list[Replication]:
    stop = threading.Event()

    def poll() -> None:
        if stop.is_set():
            raise CancelledError

    with ThreadPoolExecutor(workers, thread_name_prefix="qlib") as pool:
        try:
            indices = range(plan.replications)
            return _gather([pool.submit(replicate, plan, i, poll, bar.add) for i in indices])
        finally:
            stop.set()


def _gather(futures: list[Future[Replication]], bar: _Progress | None = None) -> list[Replication]:
    pending = set(futures)
    try:
        while pending:
            # Without a timeout, Ctrl-C is not seen on every platform.
            done, pending = wait(pending, timeout=0.2, return_when=FIRST_COMPLETED)
            for future in done:
                future.result()
            if bar is not None:
                bar.add(len(done))
        return [future.result() for future in futures]
    finally:
        for future in pending:
            future.cancel()


def _cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1

"""Write the figures of a whole run at the end of the book's page on numerical methods."""

import datetime
import importlib.metadata
import os
import platform
import textwrap
from collections.abc import Mapping, Sequence
from pathlib import Path

from benchmarks.measure import ROOT, Figure

PAGE = ROOT / "notebooks/practice/numerical-methods.md"
HEADING = "### The recorded run\n"
PACKAGES = ("numpy", "scipy", "numba", "simpy", "ciw", "line-solver")


def record(sections: Mapping[str, Sequence[Figure]]) -> None:
    """Replace everything under the page's last heading; `sections` is keyed by description."""
    text, heading, _ = PAGE.read_text(encoding="utf-8").partition(HEADING)
    if not heading:
        raise SystemExit(f"{PAGE} has no heading {HEADING.strip()!r} to write under")
    paragraphs = [textwrap.fill(_machine(), 100)]
    for about, figures in sections.items():
        rows = [f"| {_escaped(f.name)} | {f.shown} | {f.verdict} |" for f in figures]
        table = ["| Measure | Value | Target |", "|---|---:|---|", *rows]
        paragraphs += [about, "\n".join(table)]
    PAGE.write_text(text + heading + "\n" + "\n\n".join(paragraphs) + "\n", encoding="utf-8")


def _escaped(name: str) -> str:
    return name.replace("M^X/G,G~/1/5000", r"$M^X/G,\tilde G/1/5000$")


def _machine() -> str:
    processor, listing = platform.processor(), Path("/proc/cpuinfo")
    if listing.exists():
        names = (line for line in listing.read_text().splitlines() if "model name" in line)
        processor = next(names, f": {processor}").partition(": ")[2]
    versions = ", ".join(f"{name} {importlib.metadata.version(name)}" for name in PACKAGES)
    return (
        f"Written by `make bench BENCH_OPTIONS=--record` on {datetime.date.today()}: {processor}, "
        f"{os.cpu_count()} cores, {platform.system()}, Python {platform.python_version()}, "
        f"{versions}."
    )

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
        remarks = [f"- {f.name}: {f.verdict}" for f in figures if f.is_missed or f.note]
        paragraphs += filter(None, [about, _table(figures), "\n".join(remarks)])
    PAGE.write_text(text + heading + "\n" + "\n\n".join(paragraphs) + "\n", encoding="utf-8")


def _table(figures: Sequence[Figure]) -> str:
    """Set cases against measures, with whichever are fewer as the columns."""
    cells = {tuple(f.name.split(": ")): f.shown for f in figures}
    rows, columns = (list(dict.fromkeys(names)) for names in zip(*cells, strict=True))
    if len(columns) > len(rows):
        rows, columns, cells = columns, rows, {key[::-1]: cell for key, cell in cells.items()}
    lines = [["", *columns], ["---", *["---:"] * len(columns)]]
    lines += [[_escaped(row), *(cells.get((row, c), "") for c in columns)] for row in rows]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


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

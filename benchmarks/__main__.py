"""Run the benchmarks, print them, and keep the figures of a whole run in results.json."""

import argparse
import datetime
import importlib.metadata
import json
import os
import platform
from pathlib import Path
from typing import Any

# Every figure but those for two cores is for one, so this must come before NumPy is loaded.
os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1", MKL_NUM_THREADS="1")

from benchmarks.exact import exact
from benchmarks.measure import Figure
from benchmarks.simulation import cores, memory, size, speed, start

SECTIONS = {section.__name__: section for section in (speed, cores, size, memory, start, exact)}
PACKAGES = ("numpy", "scipy", "numba", "simpy", "ciw", "line-solver")


def machine() -> dict[str, Any]:
    processor, listing = platform.processor(), Path("/proc/cpuinfo")
    if listing.exists():
        names = (line for line in listing.read_text().splitlines() if "model name" in line)
        processor = next(names, f": {processor}").partition(": ")[2]
    installed = {
        dist.name.lower().replace("_", "-"): dist for dist in importlib.metadata.distributions()
    }
    return {
        "date": datetime.date.today().isoformat(),
        "processor": processor,
        "cores": os.cpu_count(),
        "system": f"{platform.system()} {platform.machine()}",
        "python": platform.python_version(),
        "packages": {name: installed[name].version for name in PACKAGES if name in installed},
    }


def describe(figure: Figure) -> str:
    if figure.value is None:
        return f"{figure.name:<58} not measured: {figure.note}"
    value = f"{figure.value:,.0f}" if figure.value >= 100 else f"{figure.value:.3g}"
    line = f"{figure.name:<58} {value:>11} {figure.unit:<6}"
    if figure.met is None:
        return line.rstrip()
    target = f"at least {figure.at_least:g}" if figure.at_least else f"at most {figure.at_most:.4g}"
    return f"{line} {target}: {'met' if figure.met else 'MISSED'}" + f" ({figure.note})" * bool(
        figure.note
    )


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("sections", nargs="*", help=f"any of {', '.join(SECTIONS)}; by default all")
    parser.add_argument("--output", type=Path, help="write the figures here, also of a partial run")
    options = parser.parse_args()
    if unknown := [name for name in options.sections if name not in SECTIONS]:
        parser.error(f"no section is called {unknown[0]}; choose from {', '.join(SECTIONS)}")

    sections = {}
    for name in options.sections or SECTIONS:
        about = (SECTIONS[name].__doc__ or "").partition("\n")[0]
        print(f"\n{name}: {about}")
        figures = []
        for figure in SECTIONS[name]():
            print(f"  {describe(figure)}", flush=True)
            value = figure.value and float(f"{figure.value:.4g}")
            figures.append(figure._asdict() | {"value": value, "met": figure.met})
        sections[name] = {"about": about, "figures": figures}

    whole = None if options.sections else Path(__file__).with_name("results.json")
    if output := options.output or whole:
        output.write_text(json.dumps({"machine": machine(), "sections": sections}, indent=1) + "\n")
        print(f"\nWritten to {output}")


if __name__ == "__main__":
    main()

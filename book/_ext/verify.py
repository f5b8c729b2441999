"""Build the book twice from nothing and compare every cell: ``python -m book._ext.verify``."""

import json
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

from book._ext import ROOT, record


def clean_build(source: Path) -> dict[str, Any]:
    """Build in an empty folder, and return the record of each executed page."""
    with tempfile.TemporaryDirectory() as folder:
        build = "from jupyter_book.cli.main import main; main()"
        command = [sys.executable, "-c", build, "build", str(source), "--path-output", folder, "-q"]
        if subprocess.run(command).returncode:
            sys.exit("The book does not build.")
        return json.loads(Path(folder, "_build/html", record.FILE).read_text("utf-8"))["pages"]


def differences(first: dict[str, Any], second: dict[str, Any]) -> list[str]:
    return [
        f"{page}: code cell {index} gave different output"
        for page in first
        for index, (one, other) in enumerate(
            zip(first[page]["outputs"], second[page]["outputs"], strict=True), start=1
        )
        if one != other
    ]


def main(source: Path = ROOT) -> None:
    first, second = clean_build(source), clean_build(source)
    if found := differences(first, second):
        sys.exit("\n".join(found))
    cells = [digest for page in first.values() for digest in page["outputs"]]
    print(
        f"Two clean builds agree in {len(cells) - cells.count(None)} cells on {len(first)} pages; "
        f"{cells.count(None)} tagged `varies` were left out."
    )


if __name__ == "__main__":
    main()

"""A tiny book with the real configuration and extension, built as `jupyter-book build` does."""

import contextlib
import io
import json
import shutil
import warnings
from dataclasses import dataclass
from pathlib import Path

import pytest
import yaml

from book._ext import ROOT, preview

FRONT_MATTER = """---
jupytext:
  text_representation: {extension: .md, format_name: myst}
kernelspec: {name: python3, display_name: Python 3, language: python}
---
"""


@dataclass
class TinyBook:
    folder: Path
    log: str = ""

    def write(self, pages):
        """Write pages given as {name: Markdown}; those with cells become notebooks."""
        shutil.copytree(ROOT / "book/_static", self.folder / "book/_static", dirs_exist_ok=True)
        for shared in ("book/references.bib", "book/bibliography.md"):
            shutil.copy(ROOT / shared, self.folder / shared)
        for name, text in {"cover": "# Cover\n", "cite": "(sec-cite)=\n# Cite\n", **pages}.items():
            path = self.folder / f"{name}.md"
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(FRONT_MATTER * ("{code-cell}" in text) + text, encoding="utf-8")
        chapters = [{"file": name} for name in dict.fromkeys([*pages, "cite", "book/bibliography"])]
        toc = {"format": "jb-book", "root": "cover", "chapters": chapters}
        (self.folder / "_toc.yml").write_text(yaml.safe_dump(toc))
        config = preview.small_config()
        config["sphinx"]["config"]["book_inputs"] = ["requirements.lock"]
        (self.folder / "_config.yml").write_text(yaml.safe_dump(config))
        return self

    def build(self, *options):
        """Return whether the build passed, and keep what it said in `log`."""
        said = io.StringIO()
        with (
            contextlib.redirect_stdout(said),
            contextlib.redirect_stderr(said),
            warnings.catch_warnings(action="ignore"),  # deprecations within Sphinx's extensions
        ):
            from jupyter_book.cli.main import build

            try:
                build.main([str(self.folder), "-q", *options], standalone_mode=False)
            except (RuntimeError, SystemExit) as failure:
                print(failure)
                return False
            finally:
                self.log = said.getvalue()
        return True

    def read(self, name):
        return (self.folder / "_build/html" / name).read_text(encoding="utf-8")

    @property
    def record(self):
        return json.loads(self.read("build-record.json"))


@pytest.fixture(scope="session")
def tiny_book(tmp_path_factory):
    return lambda pages: TinyBook(tmp_path_factory.mktemp("book")).write(pages)

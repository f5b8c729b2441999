"""Execute and build a few pages on their own: ``python -m book._ext.preview PAGE...``."""

import argparse
import hashlib
import os
import re
import shutil
import sys
import tempfile
from pathlib import Path
from typing import Any

import yaml
from jupyter_book.sphinx import build_sphinx
from sphinx.application import Sphinx

from book._ext import ROOT, page_files, pdf
from book._ext.numbering import Target, section_text
from book._ext.strict import BuildFailed

COVER = "preview"


def stand_in(app: Sphinx, label: str) -> Target:
    """Stand in for a label on a page that is not part of this preview."""
    defined = re.compile(rf"(?<![#\w-]){re.escape(label)}(?![\w-])")
    if not any(defined.search(page.read_text(encoding="utf-8")) for page in page_files()):
        print(f"note: no page defines the label {label} yet")
    return Target(COVER, "", section_text(label) or f"[{label}]")


def stand_in_for_pages(app: Sphinx, docname: str, source: list[str]) -> None:
    """Point links to pages outside this preview at its cover."""
    for page in re.findall(r"^\s*(?:- file|root): (\S+)", (ROOT / "_toc.yml").read_text(), re.M):
        if page not in app.env.found_docs:
            path = os.path.relpath(page, os.path.dirname(docname) or ".")
            source[0] = source[0].replace(f"]({path}.md)", f"](/{COVER}.md)")


def setup(app: Sphinx) -> None:
    app.connect("book-missing-label", stand_in)
    app.connect("source-read", stand_in_for_pages)


def assemble(pages: list[Path], source: Path) -> list[str]:
    """Make a small book of these pages in `source`, and return their names in it."""
    shutil.rmtree(source, ignore_errors=True)
    names = []
    for page in pages:
        inside = page.is_relative_to(ROOT)
        names.append(page.relative_to(ROOT if inside else page.parent).with_suffix("").as_posix())
    links = {f"{name}.md": page for name, page in zip(names, pages, strict=True)}
    for shared in ("book/bibliography.md", "book/references.bib"):
        links[shared] = ROOT / shared
    for name, original in links.items():
        (source / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(original, source / name)
    shutil.copytree(ROOT / "book/_static", source / "book/_static")
    (source / f"{COVER}.md").write_text("# Preview\n")
    chapters = [{"file": name} for name in dict.fromkeys([*names, "book/bibliography"])]
    toc = {"format": "jb-book", "root": COVER, "chapters": chapters}
    (source / "_toc.yml").write_text(yaml.safe_dump(toc))
    (source / "_config.yml").write_text(yaml.safe_dump(small_config(__spec__.name)))
    return names


def small_config(*extensions: str) -> dict[str, Any]:
    """Return the book's configuration, adapted to a few pages in another folder."""
    config = yaml.safe_load((ROOT / "_config.yml").read_text(encoding="utf-8"))
    config["sphinx"]["local_extensions"] = dict.fromkeys(["book._ext", *extensions], str(ROOT))
    options = config["sphinx"]["config"]
    options["book_inputs"] = [str(ROOT / path) for path in options["book_inputs"]]
    options |= {"book_warm_up": "", "book_lite": False}
    return config


def screenshot(site: Path, names: list[str], views: list[str], folder: Path) -> bool:
    """Photograph each page in slices, print what is wrong, and say if all is well."""
    from book._ext import browser

    shutil.rmtree(folder, ignore_errors=True)
    problems = []
    with browser.serve(site) as url, browser.chromium() as chromium:
        for name in names:
            for view in views:
                page = chromium.new_page(
                    viewport=browser.PHONE if view == "phone" else {"width": 900, "height": 900},
                    color_scheme="dark" if view == "dark" else "light",
                )
                browser.visit(page, f"{url}{name}.html")
                page.evaluate("document.querySelectorAll('.solution').forEach(s => s.open = true)")
                problems += [f"{name}: {text}" for text in browser.formula_problems(page)]
                width, height = page.evaluate("[innerWidth, document.body.scrollHeight]")
                for index, top in enumerate(range(0, height, 1800), start=1):
                    path = folder / f"{Path(name).name}-{view}-{index}.png"
                    clip: Any = {"x": 0, "y": top, "width": width, "height": 1800}
                    page.screenshot(path=path, full_page=True, clip=clip)
                    print(path)
                page.set_viewport_size(browser.PHONE)
                problems += [f"{name}: {text}" for text in browser.overflow(page)]
                page.close()
    for problem in dict.fromkeys(problems):
        print("WARNING:", problem)
    return not problems


def build(source: Path, output: Path, builder: str) -> int | BaseException:
    """Build quietly, and return 0 or what went wrong."""
    try:
        return build_sphinx(
            source,
            output,
            path_config=source / "_config.yml",
            noconfig=True,
            confoverrides={"latex_individualpages": False, "external_toc_path": "_toc.yml"},
            builder=builder,
            freshenv=True,
            quiet=True,
        )
    except BuildFailed as failure:
        print(failure)
        return failure


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pages", nargs="+", type=Path, help="the pages' Markdown files")
    parser.add_argument("--out", type=Path, help="default: a temporary folder for these pages")
    parser.add_argument(
        "--shots", nargs="*", choices=["light", "dark", "phone"], help="screenshots"
    )
    parser.add_argument("--text", action="store_true", help="print what the cells displayed")
    parser.add_argument("--pdf", action="store_true", help="also set the pages in print")
    arguments = parser.parse_args()
    pages = [page.resolve() for page in arguments.pages]
    if missing := [str(page) for page in pages if not page.is_file()]:
        parser.error("no such page: " + ", ".join(missing))
    key = hashlib.sha256(repr(pages).encode()).hexdigest()[:6]
    out = arguments.out or Path(tempfile.gettempdir()) / "book-preview" / f"{pages[0].stem}-{key}"
    out = out.resolve()
    source, site = out / "preview-source", out / "html"
    names = assemble(pages, source)
    os.environ.setdefault("BOOK_JOBS", "1")
    failed = build(source, site, "html")
    built = [name for name in names if (site / f"{name}.html").exists()]
    if failed and "warning(s)" not in str(failed):
        return 1
    for name in built:
        print(site / f"{name}.html")
        if arguments.text:
            print(displayed_text(site / f"{name}.html"))
    if arguments.shots is not None:
        views = arguments.shots or ["light"]
        failed = not screenshot(site, built, views, out / "screenshots") or failed
    if arguments.pdf and not (failed := failed or build(source, out / "latex", "latex")):
        print(pdf.typeset(out / "latex"))
    return int(bool(failed))


def displayed_text(page: Path) -> str:
    from bs4 import BeautifulSoup

    soup = BeautifulSoup(page.read_text(encoding="utf-8"), "html.parser")
    for row in soup.select("tr"):
        row.string = " | ".join(cell.get_text().strip() for cell in row.select("th, td"))
    text = "\n".join(output.get_text() for output in soup.select(".cell_output"))
    return re.sub(r"\n\s*\n", "\n", text)


if __name__ == "__main__":
    sys.exit(main())

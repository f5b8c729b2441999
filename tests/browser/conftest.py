"""The built site in Chromium: `make browser-test`. BOOK_SITE=folder tests another copy."""

import os
from pathlib import Path

import pytest

from book._ext import ROOT, browser

SITE = Path(os.environ.get("BOOK_SITE", ROOT / "_build/html"))


def pytest_generate_tests(metafunc):
    if "every_page" in metafunc.fixturenames:
        pages = [path.relative_to(SITE) for path in sorted(SITE.rglob("*.html"))]
        names = [page.as_posix() for page in pages if page.parts[0] not in ("_static", "lite")]
        metafunc.parametrize("every_page", names or ["index.html"])


@pytest.fixture(scope="session")
def site():
    assert (SITE / "lite/lab/index.html").exists(), f"no site in {SITE}: run `make book`"
    return SITE


@pytest.fixture(scope="session")
def url(site):
    with browser.serve(site) as address:
        yield address


@pytest.fixture(scope="module")
def chromium():
    with browser.chromium() as started:
        yield started


@pytest.fixture
def page(chromium, url):
    """A page that fails its test on a script error, a missing file or an outside request."""
    context = chromium.new_context(viewport=browser.DESKTOP)
    problems = browser.watch(context, [url])
    yield context.new_page()
    context.close()
    assert not problems, "\n".join(problems)

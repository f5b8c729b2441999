"""Make any warning fail the build, every time.

Sphinx warns about a page only when it reads or writes it, so a second, incremental build of a
broken book would pass. Every page is therefore read again; executed cells come from the cache.
"""

from sphinx.application import Sphinx
from sphinx.environment import BuildEnvironment
from sphinx.errors import SphinxError


class BuildFailed(SphinxError):
    category = "The book was not built"


def read_everything(app: Sphinx, env: BuildEnvironment, *_: set[str]) -> set[str]:
    return env.found_docs


def fail_on_warnings(app: Sphinx, error: Exception | None) -> None:
    if error is None and app._warncount:
        raise BuildFailed(f"{app._warncount} warning(s), shown above.")


def setup(app: Sphinx) -> None:
    app.connect("env-get-outdated", read_everything)
    app.connect("build-finished", fail_on_warnings, priority=900)

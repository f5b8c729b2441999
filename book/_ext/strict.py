"""Make any warning fail the build, every time.

Sphinx warns about a page only when it reads or writes it, so a second, incremental build of a
broken book would pass. Every page is therefore read again; executed cells come from the cache.
"""

from sphinx.application import Sphinx
from sphinx.environment import BuildEnvironment


class BuildFailed(SystemExit):
    """Ends the build with its message, which Jupyter Book would bury under a traceback."""

    def __init__(self, reason: str) -> None:
        super().__init__(f"\nThe book was not built.\n{reason}")


def read_everything(app: Sphinx, env: BuildEnvironment, *_: set[str]) -> set[str]:
    return env.found_docs


def fail_on_warnings(app: Sphinx, error: Exception | None) -> None:
    if error is None and app._warncount:
        raise BuildFailed(f"{app._warncount} warning(s), shown above.")


def setup(app: Sphinx) -> None:
    app.connect("env-get-outdated", read_everything)
    app.connect("build-finished", fail_on_warnings, priority=900)

"""Install the package outside the checkout, and run `qlib reproduce` there.

The new environment borrows its dependencies from this one, so that no network is needed. With
INSTALL_FROM_INDEX=1 pip fetches them instead, which also tests that they are all declared.
"""

import os
import shutil
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
PIP = [sys.executable, "-m", "pip", "--disable-pip-version-check", "-q"]


def run(*command, cwd):
    outside = ("PYTHONPATH", "GIT_")
    environment = {key: value for key, value in os.environ.items() if not key.startswith(outside)}
    done = subprocess.run(command, cwd=cwd, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def wheel(folder):
    run(*PIP, "wheel", "--no-deps", "--no-build-isolation", "--no-index", ROOT, cwd=folder)
    (built,) = folder.glob("*.whl")
    return built


def git_url(folder):
    """Commit the files as they are now, so that this tests the working tree and not HEAD."""
    if not shutil.which("git"):
        pytest.skip("git is not installed")
    repository = folder / "repository"
    shutil.copytree(ROOT / "qlib", repository / "qlib")
    for name in ("pyproject.toml", "README.md", "LICENSE", ".gitignore"):
        shutil.copy(ROOT / name, repository)
    settings = ["-c", "user.name=test", "-c", "user.email=test@invalid", "-c", "commit.gpgsign=0"]
    for arguments in (["init"], ["add", "."], ["commit", "--no-verify", "-m", "Snapshot"]):
        run("git", *settings, *arguments, cwd=repository)
    return "git+" + repository.as_uri()


@pytest.mark.parametrize("source", [wheel, git_url])
def test_reproduce_runs_outside_the_checkout(source, tmp_path):
    home = tmp_path / "environment"
    venv.create(home)
    paths = sysconfig.get_paths("venv", vars={"base": home, "platbase": home})
    python = shutil.which("python", path=paths["scripts"])
    options = []
    if not os.environ.get("INSTALL_FROM_INDEX"):
        # A folder named in a .pth file does not have its own .pth files read, so the checkout's
        # editable install stays out of reach.
        Path(paths["purelib"], "borrowed.pth").write_text(sysconfig.get_path("purelib"))
        options = ["--no-index", "--no-deps", "--no-build-isolation", "--ignore-installed"]
    run(*PIP, "--python", python, "install", "--no-compile", *options, source(tmp_path), cwd=home)

    location = run(python, "-c", "import qlib; print(qlib.__file__)", cwd=home)
    assert Path(location.strip()).resolve().is_relative_to(home.resolve())
    report = run(shutil.which("qlib", path=paths["scripts"]), "reproduce", cwd=home)
    assert "0.318" in report
    assert "erratum" in report

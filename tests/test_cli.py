import contextlib
import os
import subprocess
import sys
from pathlib import Path

import pytest

import qlib
from qlib import cli, published
from qlib.published import comparison


def test_reproduce_from_another_folder(tmp_path):
    command = ["-m", "qlib", "reproduce", "--seed", "7", "--csv", "a.csv", "--latex", "a.tex"]
    environment = os.environ | {"PYTHONPATH": str(Path(qlib.__file__).parents[1])}
    done = subprocess.run(
        [sys.executable, *command], cwd=tmp_path, env=environment, capture_output=True, text=True
    )
    assert (done.returncode, done.stderr) == (0, "")
    assert done.stdout.endswith(" 0 unexplained.\n")
    assert done.stdout.isascii()
    assert "0.216946,0.78305" in (tmp_path / "a.csv").read_text()
    assert r"\begin{longtable}" in (tmp_path / "a.tex").read_text()


def test_an_unexplained_difference_fails_the_command(monkeypatch, capsys):
    monkeypatch.setattr(comparison, "TABLES", {"Table 1.2": published.TABLES["Table 1.2"]})
    assert cli.main(["reproduce"]) == 0
    monkeypatch.setattr(comparison, "MISPRINTS", {})
    assert cli.main(["reproduce"]) == 1
    assert "Table 1.2, A, p_reject" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ([], "required"),
        (["reproduce", "--seed", "1.5"], "whole number"),
        (["reproduce", "--csv", "no-such-folder/a.csv"], "folder that exists"),
        (["reproduce", "--latex", "."], "must name a file"),
        (["reproduce", "--csv", "a", "--latex", "./a"], "different files"),
    ],
)
def test_bad_arguments_are_refused_before_any_work(arguments, cause, capsys):
    with pytest.raises(SystemExit) as caught:
        cli.main(arguments)
    assert caught.value.code == 2
    assert cause in capsys.readouterr().err


def test_a_reader_that_stops_early_costs_neither_the_files_nor_the_status(monkeypatch, tmp_path):
    monkeypatch.setattr(comparison, "TABLES", {})
    reader, writer = os.pipe()
    os.close(reader)
    with open(writer, "w") as pipe, contextlib.redirect_stdout(pipe):
        assert cli.main(["reproduce", "--csv", str(tmp_path / "a.csv")]) == 0
    assert "erratum" in (tmp_path / "a.csv").read_text()

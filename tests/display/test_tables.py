import csv
import math
from fractions import Fraction

import numpy as np
import pytest

from qlib.display import Table, compare, number


@pytest.mark.parametrize(
    ("value", "spec", "text"),
    [
        (-0.5, ".2f", "−0.50"),
        (-1e-12, ".2f", "0.00"),
        (0.0, ".1e", "0"),
        (8.58713133e-60, ".3g", r"$8.59 \times 10^{-60}$"),
        (123456.0, "#.6g", "123456"),
        (np.int32(1000), ".2f", "1000"),
        (Fraction(48, 151), ".3f", "0.318"),
        (math.inf, ".2f", r"$\infty$"),
    ],
)
def test_number(value, spec, text):
    assert number(value, spec) == text


def test_csv_keeps_every_digit_and_the_groups():
    table = Table(
        ["$k$", "p"], {"A, B": [[np.int64(1), np.float64(1 / 3)], ["x", None]]}, caption=""
    )
    rows = list(csv.reader(table.to_csv().splitlines()))
    assert rows == [["group", "k", "p"], ["A, B", "1", repr(1 / 3)], ["A, B", "x", ""]]


def test_latex_escapes_text_and_leaves_maths():
    rows = [["[§2](a.md) & **50% of $p_k$**", "`p_reject`", -1.5]]
    latex = Table("abc", rows, caption="R&D", name="tab-a", formats=".1f").to_latex()
    assert r"§2 \& \textbf{50\% of $p_k$} & \texttt{p\_reject} & $-$1.5 \\" in latex
    assert r"\caption{R\&D}" in latex
    assert r"\begin{tabular}{llr}" in latex


def test_bars_do_not_split_a_cell():
    row = Table(["a"], [["$|x|$ | y"]], caption="").to_markdown().splitlines()[-1]
    assert row == r"| $\vert x\vert $ \| y |"


@pytest.mark.parametrize(
    ("rows", "options", "error", "message"),
    [
        ([[1]], {}, ValueError, "2 cells"),
        ([], {}, ValueError, "rows is empty"),
        ([[1, math.nan]], {}, ValueError, "NaN"),
        ([[1, np.ones(2)]], {}, TypeError, "a cell must be"),
        ([[1, 2]], {"formats": [".1f"]}, ValueError, "formats has 1"),
        ([[1, 2]], {"name": "Table 1.1"}, ValueError, "name must be"),
    ],
)
def test_bad_input_is_named(rows, options, error, message):
    with pytest.raises(error, match=message):
        Table(["a", "b"], rows, caption="", **options)


class Run(dict):
    def interval(self, name):
        return np.subtract(self[name], 0.001), np.add(self[name], 0.002)


def test_compare_indexes_vectors_and_rounds_to_the_interval(capsys):
    exact = {"p": [0.25, 0.75, 1e-3], "utilization": [0.5], "p_joint": [[0.25, 0.75]]}
    run = Run(p=[0.251234, 0.748766], utilization=[0.5], p_joint=[[0.25, 0.75]])
    compare(exact, run, list(exact))
    rows = capsys.readouterr().out.splitlines()[4:]
    assert rows[0] == "| $p_{0}$ | 0.250000 | 0.2512 | (0.2502, 0.2532) |"
    assert rows[2] == "| $p_{2}$ | 0.00100000 | – | – |"
    assert [row.split()[1] for row in rows[3:]] == ["$U_{1}$", "$p_{0,0}$", "$p_{0,1}$"]

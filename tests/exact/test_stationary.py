"""The stationary solver on chains whose distribution is known."""

from functools import reduce

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from qlib import NoExactMethod
from qlib.exact import _aggregation
from qlib.exact.stationary import occupation_times, stationary


def line(up, down):
    return sparse.diags_array([np.asarray(up, float), np.asarray(down, float)], offsets=[1, -1])


def switches(on, off):
    """Return the rates of independent two-state switches, and their joint distribution."""
    parts = [sparse.csr_array([[0, a], [b, 0]]) for a, b in zip(on, off, strict=True)]
    shares = [np.array([b, a]) / (a + b) for a, b in zip(on, off, strict=True)]
    return reduce(lambda whole, part: sparse.kronsum(part, whole), parts), reduce(np.kron, shares)


def circulation(p, rng, cycles, length):
    """Return a chain that is not reversible, built from closed flows so that `p` balances it."""
    flows = np.zeros((len(p), len(p)))
    for size in [len(p), *[length] * cycles]:
        states = rng.permutation(len(p))[:size]
        flows[states, np.roll(states, 1)] += p[states].min()
    return flows / p[:, None]


@pytest.mark.parametrize("size", [2, 33, 300])
def test_every_probability_keeps_its_digits(size):
    rng = np.random.default_rng(size)
    p = 10 ** rng.uniform(-60, 0, size)
    result = stationary(circulation(p, rng, 3 * size, 2) + circulation(p, rng, size, min(size, 5)))
    assert_allclose(result.p, p / p.sum(), rtol=1e-13)
    assert result.error == 0


def test_the_diagonal_is_ignored_and_the_input_left_alone():
    generator = sparse.csr_array([[-1.0, 1], [3, -3]])
    assert_allclose(stationary(generator).p, [0.75, 0.25])
    assert generator.toarray().tolist() == [[-1, 1], [3, -3]]
    assert_allclose(stationary([[0.9, 0.1], [0.3, 0.7]]).p, [0.75, 0.25])


def test_transient_and_absorbing_states():
    assert_allclose(stationary([[0, 5, 0], [0, 0, 1], [0, 3, 0]]).p, [0, 0.75, 0.25])
    assert stationary([[0, 1], [0, 0]]).p.tolist() == [0, 1]
    assert stationary([[0]]).p.tolist() == [1]


def test_two_peaks_with_a_valley_below_the_float_range():
    up = np.repeat([2.0**-30, 2.0**30], 100)
    p = stationary(line(up, np.ones(200))).p
    assert_allclose(p[:20], (1 - 2.0**-30) / 2 * 2.0 ** (-30 * np.arange(20)), rtol=1e-13)
    assert_allclose(p[::-1][:20], p[:20], rtol=1e-13)


def test_a_shuffled_line_is_put_back_in_order():
    size = 20_000
    order = np.random.default_rng(0).permutation(size)
    rates = line(np.full(size - 1, 0.999), np.ones(size - 1)).tocsr()[order][:, order]
    result = stationary(rates)
    assert_allclose(result.p, 0.001 * 0.999**order / (1 - 0.999**size), rtol=1e-11)
    assert result.error == 0


@pytest.mark.parametrize("spread", [0.5, 8])
@pytest.mark.parametrize("rarity", [1, 1e-8])
def test_a_hypercube_is_iterated_to_its_stated_error(spread, rarity):
    speeds = np.logspace(-spread, spread, 13)
    rates, p = switches(speeds * np.linspace(0.2, 3, 13) * rarity, speeds)
    result = stationary(rates)
    assert 0 < result.error < 1e-10
    assert np.abs(result.p - p).max() <= result.error
    assert_allclose(result.p, p, rtol=1e-10)


def test_iteration_that_does_not_settle_gives_way_to_elimination(monkeypatch):
    monkeypatch.setattr(_aggregation, "_MOST_CYCLES", 1)
    rates, p = switches(np.arange(1.0, 13), np.ones(12))
    result = stationary(rates)
    assert_allclose(result.p, p, rtol=1e-12)
    assert result.error == 0
    with pytest.raises(NoExactMethod, match="after 1 cycles"):
        stationary(switches(np.arange(1.0, 16), np.ones(15))[0])


@pytest.mark.parametrize(
    ("rates", "reason"),
    [
        ([[0, 1, 1], [0, 0, 0], [0, 0, 0]], "2 closed classes"),
        ([[0, -1], [1, 0]], "not negative"),
        ([[0, np.nan], [1, 0]], "finite"),
        ([[0, 1, 2]], "square"),
    ],
)
def test_bad_rates(rates, reason):
    with pytest.raises(ValueError, match=reason):
        stationary(rates)


def test_occupation_times_of_a_set_that_is_hardly_ever_left():
    rng = np.random.default_rng(1)
    rates, exits = 10 ** rng.uniform(-9, 0, (35, 35)), 1e-25 * rng.random(35)
    with mpmath.workdps(60):
        matrix = -mpmath.matrix(rates.tolist())
        for i in range(35):
            matrix[i, i] += mpmath.fsum([*rates[i], exits[i]])
        expected = np.array((matrix**-1).tolist(), dtype=float)
    assert_allclose(occupation_times(rates, exits), expected, rtol=1e-13)


def test_iteration_does_not_guess_across_a_valley_below_the_float_range():
    rates = line(np.repeat([1e-30, 1e30], [20, 21]), np.ones(41)).tocsr()
    with pytest.raises(NoExactMethod):
        _aggregation.iterate(rates)

import math
from fractions import Fraction

import numpy as np
import pytest
from numpy.testing import assert_allclose

import qlib as q
from qlib import formulas


@pytest.mark.parametrize(
    ("load", "channels", "expected"),
    [(950, 1000, 0.00364929368894), (95_000, 100_000, 8.58713133e-60), (0, 3, 0), (2, 0, 1)],
)
def test_erlang_b_at_known_values(load, channels, expected):
    assert_allclose(formulas.erlang_b(load, channels), expected, rtol=1e-9)


def test_erlang_b_is_the_last_term_of_a_truncated_poisson_law():
    terms = [Fraction(7, 2) ** k / math.factorial(k) for k in range(61)]
    assert_allclose(formulas.erlang_b(3.5, 60), float(terms[-1] / sum(terms)), rtol=1e-13)


def test_erlang_c_at_known_values():
    assert_allclose(formulas.erlang_c(487, 500), 0.4464745453, rtol=1e-9)
    assert_allclose(formulas.erlang_c(0.3, 1), 0.3)


def test_erlang_c_needs_a_stable_queue():
    with pytest.raises(q.UnstableSystem, match="load") as caught:
        formulas.erlang_c(5, 4)
    assert caught.value.load == 1.25


@pytest.mark.parametrize("formula", [formulas.erlang_b, formulas.erlang_c])
@pytest.mark.parametrize(
    ("load", "channels", "name"),
    [(-1, 4, "load"), (math.nan, 4, "load"), ("1", 4, "load"), (1, 2.5, "channels")],
)
def test_bad_arguments_are_named(formula, load, channels, name):
    with pytest.raises((TypeError, ValueError), match=name):
        formula(load, channels)


@pytest.mark.parametrize(("load", "channels"), [(5, 4), (950, 1000), (1e-6, 9), (1e12, 3)])
def test_takacs_with_poisson_arrivals_is_erlang_b(load, channels):
    system = q.LossSystem(
        arrivals=q.Exponential(rate=load), service=q.Exponential(mean=1), channels=channels
    )
    result = formulas.takacs(system)
    assert_allclose(result.p_reject, formulas.erlang_b(load, channels), rtol=1e-10)
    carried = load * channels / (channels + load * formulas.erlang_b(load, channels - 1))
    assert_allclose(result.mean_number, carried, rtol=1e-10)


def test_takacs_against_a_chain_with_erlang_arrivals(stationary):
    def moves(state):
        phase, busy = state
        yield ((phase + 1) % 3, min(busy + (phase == 2), 4)), 6
        yield (phase, busy - 1), busy * Fraction(2, 3)

    p = stationary((0, 0), moves)
    system = q.LossSystem(
        arrivals=q.Erlang(3, mean=0.5), service=q.Exponential(mean=1.5), channels=4
    )
    result = formulas.takacs(system)
    assert_allclose(result.p_reject, 3 * p[2, 4], rtol=1e-12)
    assert_allclose(result.mean_number, sum(busy * x for (_, busy), x in p.items()), rtol=1e-12)


def classes(rate, channels, sizes):
    one = q.Deterministic(1)
    demands = [
        q.Demand(probability=1 / len(sizes), channels=b, volume=one, service=one, time_per_volume=b)
        for b in sizes
    ]
    return q.MemoryLossSystem(
        arrival_rate=rate, channels=channels, memory=math.inf, demands=demands
    )


@pytest.mark.parametrize("sizes", [(1, 3), (2, 4)])
def test_kaufman_roberts_against_a_chain(stationary, sizes):
    def moves(state):
        for i, step in enumerate(np.eye(2, dtype=int)):
            yield tuple(state + step), int((state + step) @ sizes <= 7)
            yield tuple(state - step), Fraction(int(state[i]), 1 + sizes[i])

    p = stationary((0, 0), moves)
    result = formulas.kaufman_roberts(classes(2, 7, sizes))
    lost = [sum(x for state, x in p.items() if np.dot(state, sizes) + b > 7) for b in sizes]
    assert_allclose(result.p_reject_by_class, lost)
    assert_allclose(result.mean_number, sum(sum(state) * x for state, x in p.items()))
    assert_allclose(result.mean_busy_period, (1 / p[0, 0] - 1) / 2)


def test_kaufman_roberts_with_one_class_is_erlang_b_where_its_terms_overflow():
    result = formulas.kaufman_roberts(classes(475, 1000, [1]))
    assert_allclose(result.p_reject, 0.00364929368894, rtol=1e-9)
    with pytest.raises(q.NotAvailable, match="range of a float"):
        _ = result.mean_busy_period


def test_kaufman_roberts_refuses_a_limit_on_memory():
    with pytest.raises(ValueError, match="memory"):
        formulas.kaufman_roberts(classes(1, 3, [1]).replace(memory=2))

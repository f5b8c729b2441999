import itertools
import math
from fractions import Fraction

import numpy as np
import pytest
from numpy.testing import assert_allclose

import qlib as q
from qlib import formulas

FORMULAS = {
    "Table 1.1": formulas.free_routing,
    "Table 1.2 A": formulas.two_channel_batches,
    "Table 1.2 B": formulas.two_channel_batches,
    "1.2.1": formulas.all_routing,
    "1.2.3 exponential": formulas.all_routing,
    "1.2.3 Erlang": formulas.all_routing,
    "1.3.4": formulas.full_batches,
}


def loss(rate, means, **options):
    service = [q.Exponential(mean=mean) for mean in means]
    return q.LossSystem(arrivals=q.Exponential(rate=rate), service=service, **options)


@pytest.mark.cases(where=lambda case: case.name in FORMULAS)
@pytest.mark.parametrize("unit", [1, 1e-9, 1e9])
def test_reference_cases_in_any_unit_of_time(case, unit):
    system = case.system
    for role in system.roles:
        system = system.map_laws(role, lambda law: law.with_mean(law.mean * unit))
    result = FORMULAS[case.name](system)
    names = {"p_reject", "utilization", *({"p"} & set(result))}
    for name in names:
        assert_allclose(result[name], case.expected[name], atol=1e-10, err_msg=name)


@pytest.mark.parametrize("rate", [1e-12, 0.7, 1e12])
def test_the_recurrence_gives_the_printed_sums(rate):
    means, n = [0.5, 7, 2, 1e-3, 3, 3], 6

    def total(times, k):
        return sum(map(math.prod, itertools.combinations(times, k)))

    p = np.array([rate**k / math.perm(n, k) * total(means, k) for k in range(n + 1)])
    others = [means[:i] + means[i + 1 :] for i in range(n)]
    sums = [
        sum(rate**k / math.perm(n, k) * total(t, k - 1) for k in range(1, n + 1)) for t in others
    ]
    result = formulas.free_routing(loss(rate, means))
    assert_allclose(result.p, p / p.sum(), rtol=1e-12)
    assert_allclose(result.utilization, np.multiply(means, sums) / p.sum(), rtol=1e-12)


def test_theorem_1_1_on_many_channels_keeps_the_flows_in_balance():
    result = formulas.free_routing(loss(480, np.linspace(0.5, 1.5, 500)))
    assert_allclose(result.throughput, 480 * (1 - result.p_reject), rtol=1e-10)
    assert_allclose(result.mean_number, result.p @ np.arange(501), rtol=1e-10)


def test_equal_means_give_erlang_b():
    system = q.LossSystem(
        arrivals=q.Exponential(rate=95_000), service=q.Uniform(0, 2), channels=100_000
    )
    assert_allclose(formulas.free_routing(system).p_reject, 8.58713133e-60, rtol=1e-8)


@pytest.mark.parametrize("means", [[2], [2, 2, 2], [1, 2, 4]])
@pytest.mark.parametrize("batch", [{1: 1.0}, {1: 0.5, 4: 0.5}])
def test_all_routing_against_a_chain(stationary, means, batch):
    n = len(means)

    def moves(busy):
        for size, chance in batch.items():
            for picks in itertools.product(range(n), repeat=size):
                yield busy | set(picks), Fraction(chance) / n**size
        for i in busy:
            yield busy - {i}, Fraction(1, means[i])

    p = stationary(frozenset(), moves)
    used = np.array([sum(x for busy, x in p.items() if i in busy) for i in range(n)])
    system = loss(1, means, routing="all", batch=batch)
    result = formulas.all_routing(system)
    assert_allclose(result.utilization, used)
    assert_allclose(result.p_reject, 1 - (used / means).sum() / system.batch.mean)
    assert ("p" in result) == (len(batch) == 1)
    if "p" in result:
        assert_allclose(result.p, np.bincount([len(busy) for busy in p], list(p.values())))


def test_full_batches_agree_with_the_printed_equations():
    system = loss(2, [1, 10], batch={2: 1})
    for first in (q.Exponential(mean=1), q.Erlang(2, mean=1)):
        printed = formulas.two_channel_batches(system.replace(service=[first, system.service[1]]))
        for name in (result := formulas.full_batches(system)):
            assert_allclose(result[name], printed[name])


def test_the_printed_equations_keep_tiny_probabilities():
    system = loss(1e-30, [1, 10])
    for name in (result := formulas.free_routing(system)):
        assert_allclose(formulas.two_channel_batches(system)[name], result[name], rtol=1e-12)


def test_a_surplus_in_the_batch_is_lost():
    assert_allclose(formulas.full_batches(loss(1, [1, 1], batch={5: 1})).p_reject, 4 / 5)


@pytest.mark.parametrize(
    ("formula", "system", "need"),
    [
        (formulas.free_routing, loss(1, [1, 2], batch={2: 1}), "single arrivals"),
        (formulas.free_routing, loss(1, [1, 2], routing="ordered"), "free"),
        (formulas.free_routing, loss(1, [1]).replace(arrivals=q.Deterministic(1)), "Poisson"),
        (formulas.all_routing, loss(1, [1, 2]), "all"),
        (formulas.full_batches, loss(1, [1, 2]), "batches of 2"),
        (formulas.full_batches, loss(1, [1, 2], batch={2: 1}, routing="all"), "free channel"),
        (formulas.two_channel_batches, loss(1, [1, 2, 3]), "two channels"),
        (formulas.takacs, loss(1, [1, 2]), "equal exponential"),
        (formulas.pollaczek_khinchine, loss(1, [1]), "must be a Queue"),
    ],
)
def test_a_formula_refuses_a_system_that_it_does_not_cover(formula, system, need):
    with pytest.raises((TypeError, ValueError), match=need):
        formula(system)

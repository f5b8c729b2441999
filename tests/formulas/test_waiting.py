import math

import pytest
from numpy.testing import assert_allclose

import qlib as q
from qlib import formulas

MM1 = q.Queue(arrivals=q.Exponential(rate=1), service=q.Exponential(rate=4))


@pytest.mark.cases(where=lambda case: case.name in ("2.1", "2.3.1", "M/D/5"))
def test_reference_cases(case):
    single = case.system.channels == 1
    result = (formulas.pollaczek_khinchine if single else formulas.unbounded_queue)(case.system)
    for name in set(result) & set(case.expected):
        assert_allclose(result[name], case.expected[name], atol=1e-9, err_msg=name)
    if "mean_wait" in case.expected:  # Little's formula
        queue = result.throughput * case.expected["mean_wait"]
        assert_allclose(queue, case.expected["mean_queue"], rtol=1e-9)


def test_a_batch_of_exponential_services_is_one_erlang_service():
    batches = formulas.pollaczek_khinchine(MM1.replace(batch={3: 1}))
    whole = formulas.pollaczek_khinchine(MM1.replace(service=q.Erlang(3, mean=0.75)))
    assert_allclose(batches.mean_busy_period, 3)
    assert_allclose(whole.mean_busy_period, 3)
    assert_allclose(batches.mean_wait, whole.mean_wait + 0.25)  # one of its own batch, on average


def test_infinite_variance_gives_an_infinite_queue():
    result = formulas.pollaczek_khinchine(MM1.replace(service=q.Pareto(mean=0.5, shape=1.5)))
    assert result.mean_queue == math.inf
    assert_allclose(result.mean_busy_period, 1)


def test_an_unstable_queue_is_refused():
    with pytest.raises(q.UnstableSystem):
        formulas.pollaczek_khinchine(MM1.replace(batch={4: 1}))


@pytest.mark.cases(where=lambda case: case.name in ("2.2.2", "1.3.5"))
def test_balance_relations_hold_in_the_reference_cases(case):
    p = case.expected["p"]
    busy = sum(min(k, case.system.channels) * share for k, share in enumerate(p))
    values = case.expected | {"mean_busy_channels": busy}
    relations = formulas.balance_relations(q.Result(case.system, "reference", values))
    assert set(relations) == ({"load", "omega"} if case.name == "2.2.2" else {"load"})
    for observed, predicted in relations.values():
        assert_allclose(observed, predicted, rtol=1e-9)


def test_balance_relations_expose_a_wrong_result():
    right = formulas.pollaczek_khinchine(MM1)
    assert_allclose(formulas.balance_relations(right)["periods"], [1 / 3, 1 / 3])
    wrong = q.Result(MM1, "wrong", right.to_dict() | {"p_reject": 0.5})
    assert_allclose(formulas.balance_relations(wrong)["load"], [0.5, 0.25])


def test_the_balance_holds_where_nearly_everyone_is_lost():
    system = MM1.replace(service=q.Exponential(mean=1e13), waiting_places=2)
    assert formulas.balance_relations(q.solve(system))["load"].observed == pytest.approx(1e13, 1e-9)

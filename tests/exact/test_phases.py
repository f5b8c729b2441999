"""The method of phases against reference values and closed forms."""

import math
import tracemalloc
from fractions import Fraction

import numpy as np
import pytest
from numpy.testing import assert_allclose

import qlib as q

BATCH = {1: 0.25, 2: 0.75}


def solve(system):
    return q.solve(system, method="phases")


def exponential(mean):
    return q.Exponential(mean=mean)


def erlang(mean, k=8):
    return q.Erlang(k, mean=mean)


def hyper(mean, scv=25):
    a = (1 + math.sqrt((scv - 1) / (scv + 1))) / 2
    return q.HyperExponential(probs=[a, 1 - a], means=[mean / 2 / a, mean / 2 / (1 - a)])


def stiff(mean):
    return q.HypoExponential(means=[mean * 1e-12, mean * (1 - 1e-12)])


def birth_and_death(ratios):
    """Return the distribution with these ratios of successive terms, in exact arithmetic."""
    weights = [Fraction(1)]
    for ratio in ratios:
        weights.append(weights[-1] * ratio)
    total = sum(weights)
    return np.array([float(weight / total) for weight in weights])


def erlang_loss(load, n):
    return birth_and_death(Fraction(load) / k for k in range(1, n + 1))


def has_phases(case):
    system = case.system
    return isinstance(system, q.LossSystem | q.Queue) and all(law.phases for law in system.laws)


@pytest.mark.cases(where=has_phases)
def test_reference_cases(case):
    result = solve(case.system)
    case.check(result)
    assert result.names == case.system.characteristics
    assert not result.from_means


@pytest.mark.cases(where=lambda case: case.name in ("Table 1.1", "1.2.1"))
@pytest.mark.parametrize("shape", [erlang, hyper, stiff])
def test_insensitive_reference_cases_with_other_shapes(case, shape):
    case.check(solve(case.system.map_laws("service", lambda law: shape(law.mean))))


@pytest.mark.parametrize("shape", [exponential, erlang, hyper, stiff])
@pytest.mark.parametrize("load", [1e-15, 3, 1e15])
def test_erlang_formula_in_every_term(shape, load):
    result = solve(q.LossSystem(arrivals=q.Exponential(rate=load), service=shape(1), channels=4))
    p = erlang_loss(load, 4)
    assert_allclose(result.p, p, rtol=1e-12)
    assert_allclose(result.p_reject, p[-1], rtol=1e-12)
    assert_allclose(result.mean_busy_period, p[1:].sum() / p[0] / load, rtol=1e-12)


@pytest.mark.parametrize(
    ("load", "n", "loss"), [(950, 1000, 0.00364929368894), (95_000, 100_000, 8.58713133e-60)]
)
def test_many_channels_where_p0_underflows(load, n, loss):
    system = q.LossSystem(arrivals=q.Exponential(rate=load), service=exponential(1), channels=n)
    result = solve(system)
    assert_allclose(result.p_reject, loss, rtol=1e-9)
    assert_allclose(result.mean_idle_period, 1 / load)
    with pytest.raises(q.NotAvailable, match="floating point"):
        result["mean_busy_period"]


@pytest.mark.parametrize(
    "laws",
    [
        [erlang(mean) for mean in (1, 2, 3, 4)],
        [hyper(mean) for mean in (1, 2, 3, 4)],
        [exponential(mean) for mean in np.logspace(-9, 9, 13)],
    ],
)
def test_blind_routing_with_batches_keeps_each_utilization(laws):
    result = solve(q.LossSystem(arrivals=exponential(2), service=laws, routing="all", batch=BATCH))
    reached = 0.25 / len(laws) + 0.75 * (1 - (1 - 1 / len(laws)) ** 2)
    loads = np.array([law.mean for law in laws]) * reached / 2
    assert_allclose(result.utilization, loads / (1 + loads), rtol=1e-11)
    assert result.error < 1e-11


@pytest.mark.parametrize("load", [Fraction(1, 10**6), 5, 10**9])
def test_equal_channels_in_order(load):
    system = q.LossSystem(
        arrivals=q.Exponential(rate=float(load)), service=hyper(1), channels=9, routing="ordered"
    )
    lost = [Fraction(1)]
    for n in range(1, 10):
        lost.append(load * lost[-1] / (n + load * lost[-1]))
    assert_allclose(solve(system).utilization, (-load * np.diff(lost)).astype(float), rtol=1e-11)


def test_ordered_utilization_is_declined_for_very_many_channels():
    result = solve(
        q.LossSystem(arrivals=hyper(1), service=exponential(9), channels=2000, routing="ordered")
    )
    assert_allclose(result.mean_number, 9)
    with pytest.raises(q.NotAvailable, match="600,000"):
        result["utilization"]


def test_a_batch_far_larger_than_the_system():
    arguments = {"arrivals": exponential(1), "service": erlang(2, 2), "batch": {10**12: 1}}
    for system in q.LossSystem(channels=1, **arguments), q.Queue(waiting_places=0, **arguments):
        result = solve(system)
        assert_allclose(result.p, [1 / 3, 2 / 3])
        assert_allclose(1 - result.p_reject, 1e-12 / 3, rtol=1e-2)


def test_erlang_c():
    result = solve(q.Queue(arrivals=q.Exponential(rate=487), service=exponential(1), channels=500))
    assert_allclose(result.p[500:].sum(), 0.4464745453, rtol=2e-10)
    assert_allclose(result.mean_wait, 0.4464745453 / 13, rtol=2e-10)


@pytest.mark.parametrize("shape", [exponential, erlang, hyper, stiff])
@pytest.mark.parametrize("load", [1e-20, 0.5, 0.99, 0.9999])
def test_pollaczek_khinchine_with_batches(shape, load):
    law = shape(load / 1.75)
    result = solve(q.Queue(arrivals=exponential(1), service=law, batch=BATCH))
    wait = (1.75 * law.moment(2) + law.mean * 1.5 / 1.75) / (2 * (1 - load))
    assert_allclose(result.mean_wait, wait, rtol=1e-10)
    assert_allclose(result.p[0], 1 - load, rtol=1e-10)
    assert_allclose(result.mean_busy_period, load / (1 - load), rtol=1e-10)
    assert_allclose(result.p.sum() + result.tail, 1, rtol=1e-10)
    assert result.p_reject == 0
    assert result.tail < 1e-15 or len(result.p) >= 1_000_000


@pytest.mark.parametrize("load", [0.3, 0.99, 1 - 2**-24])
def test_the_tail_is_what_p_leaves_out(load):
    result = solve(q.Queue(arrivals=q.Exponential(rate=load), service=exponential(1)))
    tolerance = 1e-14 / (1 - load) + 1e-13
    assert_allclose(result.p, (1 - load) * load ** np.arange(len(result.p)), rtol=10 * tolerance)
    assert_allclose(result.tail, load ** len(result.p), rtol=10 * tolerance)
    assert_allclose(result.mean_number, load / (1 - load), rtol=tolerance)


@pytest.mark.parametrize("load", [Fraction(1, 10**9), Fraction(1, 2), 1, 50, 10**9])
def test_a_long_bounded_queue(load):
    m = 3000 if 0.1 < load < 100 else 200
    arrivals = q.Exponential(rate=float(load))
    result = solve(q.Queue(arrivals=arrivals, service=exponential(1), waiting_places=m))
    assert_allclose(result.p, birth_and_death([load] * (m + 1)), rtol=1e-11, atol=1e-290)


@pytest.mark.parametrize(
    ("main", "overload"),
    [
        (0.5, None),
        (4, q.Overload(service=hyper(0.4, 2), enter_above=6, leave_at=3)),
        (4, q.Overload(service=erlang(9, 2), enter_above=4, leave_at=2, block_input=True)),
    ],
)
def test_an_unbounded_queue_is_the_limit_of_bounded_ones(main, overload):
    system = q.Queue(
        arrivals=erlang(1, 2),
        service=erlang(main, 2),
        channels=2,
        batch={1: 0.6, 3: 0.4},
        overload=overload,
    )
    unbounded, bounded = solve(system), solve(system.replace(waiting_places=400))
    assert_allclose(unbounded.p, bounded.p[: len(unbounded.p)], rtol=1e-11)
    for name in system.characteristics[1:]:
        assert_allclose(unbounded[name], bounded[name], rtol=1e-11, atol=1e-30, err_msg=name)


def test_blocking_is_insensitive_to_the_overload_law():
    overload = q.Overload(service=exponential(3), enter_above=5, leave_at=2, block_input=True)
    system = q.Queue(arrivals=exponential(1), service=hyper(2), batch=BATCH, overload=overload)
    plain = solve(system)
    for shape in erlang, hyper:
        other = solve(system.replace(overload=overload.replace(service=shape(3))))
        assert_allclose(other.p[:500], plain.p[:500], rtol=1e-11)
        assert_allclose(other.mean_wait, plain.mean_wait, rtol=1e-11)


def test_a_rare_overload_keeps_its_digits():
    # Equal laws give M/M/1, where a switch is the first start above h after one at h.
    overload = q.Overload(service=exponential(1), enter_above=30)
    result = solve(
        q.Queue(arrivals=q.Exponential(rate=0.01), service=exponential(1), overload=overload)
    )
    assert_allclose(result.p_overload, 0.01**32, rtol=1e-11)


@pytest.mark.parametrize("shape", [exponential, erlang, hyper])
def test_memory_has_the_product_form_and_an_exact_fit(shape):
    volume = q.Discrete(values=[0.1, 0.2], probs=[0.5, 0.5])
    demand = q.Demand(probability=1, channels=1, volume=volume, service=shape(1.5))
    result = solve(q.MemoryLossSystem(arrival_rate=2, channels=4, memory=0.3, demands=[demand]))
    weights = np.array([1, 3, 3**2 / 2 * 3 / 4, 3**3 / 6 / 8, 0])  # times P(k volumes fit)
    assert_allclose(result.p, weights / weights.sum(), rtol=1e-12)


def test_a_demand_that_never_fits():
    demand = q.Demand(probability=1, channels=1, volume=q.Deterministic(9), service=erlang(1))
    result = solve(q.MemoryLossSystem(arrival_rate=2, channels=2, memory=1, demands=[demand]))
    assert result.p.tolist() == [1, 0, 0]
    assert result.p_reject == 1
    with pytest.raises(q.NotAvailable, match="never"):
        result["mean_idle_period"]


@pytest.mark.parametrize("scale", [1e-9, 1e9])
@pytest.mark.parametrize("places", [None, 7])
def test_the_unit_of_time_changes_no_probability(scale, places):
    def system(unit):
        overload = q.Overload(service=erlang(unit / 2, 3), enter_above=4, leave_at=2)
        laws = {"arrivals": hyper(unit), "service": erlang(3 * unit, 2), "overload": overload}
        return q.Queue(channels=2, waiting_places=places, batch=BATCH, **laws)

    plain, scaled = solve(system(1)), solve(system(scale))
    assert_allclose(scaled.p[:100], plain.p[:100], rtol=1e-11)
    assert_allclose(scaled.mean_wait, plain.mean_wait * scale, rtol=1e-11)


def memory(channels=4, limit=1, **changes):
    arguments = {"volume": q.Deterministic(1e-9), "service": exponential(1), **changes}
    demand = q.Demand(probability=1, channels=1, **arguments)
    return q.MemoryLossSystem(arrival_rate=1, channels=channels, memory=limit, demands=[demand])


def loss(service, **arguments):
    return q.LossSystem(arrivals=exponential(1), service=service, **arguments)


def queue(service, **arguments):
    return q.Queue(arrivals=exponential(100), service=service, **arguments)


UNLIKE = [exponential(mean) for mean in range(1, 2001)]


@pytest.mark.parametrize(
    ("system", "reason"),
    [
        (loss(UNLIKE[:20]), "1,048,576 states are over the limit of 300,000"),
        (loss(UNLIKE), "states are over the limit"),
        (loss(UNLIKE[:18], batch={6: 1}), "transitions are over the limit"),
        (loss(erlang(1, 10**6), channels=1), "1,000,000 phases are over the limit of 2,000"),
        (loss(erlang(1, 500), channels=10**9), "states are over the limit"),
        (loss(UNLIKE[:2], routing="all", batch={10**9: 1}), "to place a batch"),
        (loss(q.Uniform(0, 1), channels=2), "needs phase-type service"),
        (queue(erlang(1), waiting_places=10**12), "states are over the limit"),
        (queue(erlang(1, 200), channels=200, waiting_places=1), "states are over the limit"),
        (queue(erlang(1), channels=9), "repeating block are over the limit of 2,000"),
        (queue(erlang(1)).replace(arrivals=q.Deterministic(2)), "needs phase-type arrivals"),
        (memory(volume=exponential(1)), "finitely many values"),
        (memory(time_per_volume=1), "do not depend on the volume"),
        (memory(channels=10**12), "states are over the limit"),
        (memory(channels=1000, service=erlang(1)), "states are over the limit"),
    ],
)
def test_refusal_comes_before_allocation(system, reason):
    solve(loss(exponential(1), channels=1))  # so that imports are not counted
    tracemalloc.start()
    try:
        with pytest.raises(q.NoExactMethod, match=reason):
            solve(system)
        assert tracemalloc.get_traced_memory()[1] < 5e6
    finally:
        tracemalloc.stop()


def test_a_trap_whose_entrance_underflows_is_not_overlooked():
    # Overload is entered about once in 1e400 services, and then lasts for about 1e1000.
    overload = q.Overload(service=exponential(1e4), enter_above=200, leave_at=1)
    with pytest.raises(q.NoExactMethod, match="too unlikely for floating point"):
        solve(queue(exponential(1), waiting_places=500, overload=overload))

"""Both engines follow the rules of the systems."""

import math

import numpy as np
import pytest
from scipy import stats

import qlib as q

M, D = q.Exponential, q.Deterministic
CUSTOMERS = {"fast": 300_000, "simpy": 12_000}


def run_of(system, engine, times=1, **options):
    return q.simulate(system, customers=times * CUSTOMERS[engine], seed=1, engine=engine, **options)


def test_reference_cases(case, engine):
    slow_to_settle = {"M/D/5": 6, "M/D/200": 12}
    run = run_of(case.system, engine, slow_to_settle.get(case.name, 1))
    assert run.agrees_with(case.expected)
    wrong = 10 if case.name in slow_to_settle else 1.5
    assert not run.agrees_with({name: wrong * np.array(x) for name, x in case.expected.items()})


OVERLOAD = q.Overload(service=D(0.4), enter_above=4, leave_at=3)
TWO_VALUES = q.Discrete(values=[0, 0.3], probs=[0.25, 0.75])
WITHOUT_EXACT_METHOD = {
    "ties and zeros, one channel": q.Queue(arrivals=TWO_VALUES, service=D(0.2), waiting_places=2),
    "ties and zeros, few channels": q.LossSystem(arrivals=D(0.1), service=TWO_VALUES, channels=2),
    "ties and zeros, ordered": q.LossSystem(
        arrivals=TWO_VALUES, service=[D(0.6), TWO_VALUES], routing="ordered", batch={1: 0.5, 3: 0.5}
    ),
    "simultaneous departures": q.Queue(
        arrivals=q.Uniform(0, 2),
        service=D(1),
        channels=3,
        batch={3: 0.5, 5: 0.5},
        overload=OVERLOAD,
    ),
    "scipy laws": q.LossSystem(
        arrivals=stats.halfnorm(), service=[stats.rayleigh(), stats.poisson(2)], routing="all"
    ),
    "unlike shapes": q.LossSystem(
        arrivals=q.Weibull(mean=0.2, shape=0.8),
        service=[q.Gamma(mean=1 + i / 4, scv=0.2 + i / 5) for i in range(6)],
    ),
}


@pytest.mark.parametrize("system", WITHOUT_EXACT_METHOD.values(), ids=WITHOUT_EXACT_METHOD)
def test_the_engines_agree_with_each_other(system):
    fast, reference = run_of(system, "fast"), run_of(system, "simpy", 2)
    assert fast.names == reference.names == system.characteristics
    assert fast.agrees_with(reference)


DEMANDS = [
    q.Demand(probability=0.7, channels=1, volume=q.Uniform(0, 1), service=M(mean=1)),
    q.Demand(probability=0.3, channels=2, volume=M(mean=1), service=None, time_per_volume=1),
]
ONE_FOR_EACH_LOOP = {
    "few channels": q.LossSystem(arrivals=M(rate=2), service=q.Uniform(1, 3), channels=4),
    "one channel": q.Queue(arrivals=M(rate=1), service=q.Uniform(0, 1.4), waiting_places=5),
    "queue": q.Queue(
        arrivals=M(rate=1),
        service=q.Uniform(0, 1.2),
        waiting_places=6,
        batch={1: 0.25, 2: 0.75},
        overload=OVERLOAD.replace(block_input=True),
    ),
    "loss": q.LossSystem(arrivals=M(rate=1), service=[D(1), q.Uniform(1, 3)]),
    "closed": q.ClosedQueue(sources=7, source_rate=0.3, service=D(0.5), overload=OVERLOAD),
    "retrial": q.RetrialQueue(sources=4, source_rate=0.3, retrial_rate=0.7, service=D(1)),
    "memory": q.MemoryLossSystem(arrival_rate=2, channels=4, memory=3, demands=DEMANDS),
}
each_loop = pytest.mark.parametrize("system", ONE_FOR_EACH_LOOP.values(), ids=ONE_FOR_EACH_LOOP)


@each_loop
def test_a_run_to_a_horizon_gives_every_characteristic(system, engine):
    horizon = CUSTOMERS[engine] / 2
    run = q.simulate(system, horizon=horizon, seed=2, engine=engine)
    assert run.names == system.characteristics
    assert run.horizon == pytest.approx(horizon, rel=1e-9)
    assert run.p.sum() == pytest.approx(1, abs=1e-12)
    assert run.agrees_with(q.solve(system))


def rescaled(system, scale):
    for role in set(system.roles) - {"volume"}:
        system = system.map_laws(role, lambda law: law.with_mean(law.mean * scale))
    rates = [name for name in vars(system) if name.endswith("_rate")]
    system = system.replace(**{name: getattr(system, name) / scale for name in rates})
    if isinstance(system, q.MemoryLossSystem):
        slower = [d.replace(time_per_volume=d.time_per_volume * scale) for d in system.demands]
        system = system.replace(demands=slower)
    return system


@each_loop
def test_the_unit_of_time_changes_no_probability(system, engine):
    first, *others = (
        q.simulate(rescaled(system, scale), customers=5000, seed=3, engine=engine)
        for scale in (1, 1e-9, 1e9)
    )
    for run, scale in zip(others, (1e-9, 1e9), strict=True):
        np.testing.assert_allclose(run.p, first.p, rtol=1e-8)
        np.testing.assert_allclose(run.interval("p"), first.interval("p"), rtol=1e-6)
        assert run.mean_busy_period == pytest.approx(first.mean_busy_period * scale, rel=1e-8)


@pytest.mark.parametrize("scale", [1, 1e-9, 1e9])
@pytest.mark.parametrize(("gap", "time", "lost"), [(1, 1, 0), (1, 3, 2 / 3), (0.1, 0.3, 2 / 3)])
@pytest.mark.parametrize("routing", ["free", "ordered"])
def test_a_departure_comes_before_an_arrival(gap, time, lost, scale, routing, engine):
    system = q.LossSystem(arrivals=D(gap * scale), service=[D(time * scale)], routing=routing)
    run = q.simulate(system, customers=3000, engine=engine)
    assert run.p_reject == pytest.approx(lost, abs=1e-15)
    assert run.agrees_with({"p": [0, 1], "mean_busy_period": time * scale, "mean_idle_period": 0})
    assert not run.agrees_with(3 / 4, "p_reject")


@pytest.mark.parametrize(
    ("system", "wait"),
    [
        (q.LossSystem(arrivals=D(0.1), service=[D(0.3)], routing="ordered"), None),
        (q.Queue(arrivals=D(0.1), service=D(0.3), waiting_places=0), 0),
        (q.Queue(arrivals=D(0.1), service=D(0.3), waiting_places=2), 0.6),
        (q.Queue(arrivals=D(0.1), service=D(0.6), channels=2, waiting_places=2), 0.6),
    ],
    ids=str,
)
def test_ties_last_through_a_long_run(system, wait):
    # An arrival that came first would find no room, and the next would wait 0.1 less.
    run = q.simulate(system, customers=12_000_000, replications=1)
    assert run.p_reject == pytest.approx(2 / 3, abs=1e-15)
    assert wait is None or run.mean_wait == pytest.approx(wait, rel=1e-6)


def test_a_near_miss_is_no_tie(engine):
    system = q.LossSystem(arrivals=D(1), service=D(1 + 1e-8), channels=1)
    assert q.simulate(system, customers=3000, engine=engine).p_reject == 0.5


@pytest.mark.parametrize(("memory", "room"), [(0.3, 3), (0.7, 7), (0.3 - 1e-9, 2), (math.inf, 9)])
def test_a_demand_that_fills_the_memory_fits(memory, room, engine):
    demand = q.Demand(probability=1, channels=1, volume=D(0.1), service=M(mean=1))
    system = q.MemoryLossSystem(arrival_rate=15, channels=9, memory=memory, demands=[demand])
    run = run_of(system, engine)
    weights = np.array([15**k / math.factorial(k) for k in range(room + 1)])
    assert np.flatnonzero(run.p).max() == room
    assert run.agrees_with(weights[-1] / weights.sum(), "p_reject")


def test_memory_does_not_drift():
    # Volumes in tenths round, and the same volumes in whole numbers do not.
    def losses(unit, memory):
        demands = [
            q.Demand(probability=1 / 3, channels=1, volume=D(k * unit), service=M(mean=1))
            for k in (1, 2, 7)
        ]
        system = q.MemoryLossSystem(arrival_rate=60, channels=99, memory=memory, demands=demands)
        return q.simulate(system, customers=3_000_000, replications=1, seed=1).p_reject_by_class

    assert losses(0.1, 9.9).tolist() == losses(1, 99).tolist()


def test_instant_retrials_make_an_ordinary_queue(engine):
    common = {"sources": 5, "source_rate": 0.2, "service": q.Uniform(0, 2)}
    run = run_of(q.RetrialQueue(**common, retrial_rate=1e9), engine)
    assert run.agrees_with(q.solve(q.ClosedQueue(**common)), ["p", "mean_wait", "throughput"])


def test_mean_wait_is_over_served_customers(engine):
    run = run_of(q.Queue(arrivals=M(rate=1), service=M(rate=2), waiting_places=1), engine, 3)
    assert run.agrees_with(1 / 6, "mean_wait")
    assert engine == "simpy" or not run.agrees_with(1 / 7, "mean_wait")


def test_the_warm_up_is_dropped(engine):
    # The queue gains a customer every 2 time units, so it is full for good after 400 arrivals.
    system = q.Queue(arrivals=D(1), service=D(2), waiting_places=200)
    assert q.simulate(system, customers=960, warm_up=500, engine=engine).p[-1] == 1
    with pytest.warns(q.ShortRunWarning, match="still rising"):
        assert q.simulate(system, customers=960, warm_up=0, engine=engine).p[-1] == 0


def test_a_batch_far_larger_than_the_system(engine):
    system = q.Queue(arrivals=D(10), service=D(1), waiting_places=2, batch={10**9: 1})
    run = q.simulate(system, horizon=32_000, engine=engine)
    np.testing.assert_allclose(run.p, [0.7, 0.1, 0.1, 0.1], rtol=1e-9)

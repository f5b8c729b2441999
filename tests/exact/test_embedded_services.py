"""The chain of service starts against closed forms, at small sizes and at large ones."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import qlib as q
from qlib.exact import embedded_services

MEASURED = q.Empirical(np.random.default_rng(1).lognormal(size=3000)).with_mean(1)
LAWS = [
    q.Deterministic(1),
    q.Uniform(0.5, 1.5),
    q.Gamma(mean=1, scv=5),
    q.HyperExponential(probs=[0.9, 0.1], means=[0.5, 5.5]),
    q.LogNormal(mean=1, scv=4),
    q.Weibull(mean=1, shape=0.5),
    q.Pareto(mean=1, shape=2.05),
    q.Discrete(values=[0, 4], probs=[0.75, 0.25]),
    q.as_law(stats.halfnorm(scale=math.sqrt(math.pi / 2))),
    MEASURED,
]
WILD = q.Pareto(mean=0.5, shape=1.5)
BATCH = {1: 0.5, 3: 0.5}


def solve(system):
    return q.solve(system, method="embedded_services")


def queue(rate, service, **others):
    return q.Queue(arrivals=q.Exponential(rate=rate), service=service, **others)


def close(actual, expected, rtol=1e-9):
    assert_allclose(actual, expected, rtol=rtol, atol=1e-280)


def birth_death(ratios):
    """Return p from the ratios p[k + 1] / p[k], multiplied outwards from the greatest term."""
    logs = np.log(ratios)
    peak = np.argmax(np.append(0, np.cumsum(logs)))
    below = -np.cumsum(logs[:peak][::-1])[::-1]
    return special.softmax(np.concatenate([below, [0], np.cumsum(logs[peak:])]))


def applies(case):
    system = case.system
    if isinstance(system, q.Queue):
        return system.channels == 1 and system.arrivals.is_exponential
    return isinstance(system, q.ClosedQueue | q.RetrialQueue)


@pytest.mark.cases(where=applies)
def test_reference_cases(case):
    result = solve(case.system)
    case.check(result)
    assert result.names == case.system.characteristics


@pytest.mark.parametrize("load", [1e-6, 0.5, 0.97, 1, 50, 1000])
@pytest.mark.parametrize("places", [0, 1, 200, 5000])
def test_bounded_exponential_queue(load, places):
    result = solve(queue(load, q.Exponential(mean=1), waiting_places=places))
    p = birth_death(np.full(places + 1, load))
    close(result.p, p)
    close(result.p_reject, p[-1])
    close(result.throughput, p[1:].sum())
    close(result.mean_wait, p[:-1] @ np.arange(places + 1) / p[:-1].sum())


@pytest.mark.parametrize("load", [1e-3, 1, 3, 1e4])
def test_closed_exponential_queue(load):
    rate = load / 1000
    result = solve(q.ClosedQueue(sources=1000, source_rate=rate, service=q.Exponential(mean=1)))
    close(result.p, birth_death(rate * np.arange(1000, 0, -1)))


@pytest.mark.parametrize(("load", "retrial"), [(1e-3, 1), (1, 0.1), (1, 1e-4), (1e4, 0.5)])
def test_exponential_retrial_queue(load, retrial):
    rate, orbit = load / 1000, np.arange(1000)
    law = q.Exponential(mean=1)
    result = solve(
        q.RetrialQueue(sources=1000, source_rate=rate, retrial_rate=retrial, service=law)
    )
    # Balance at a free channel, and across each size of the orbit.
    calls = (1000 - orbit) * rate + orbit * retrial
    busy = birth_death((1000 - orbit[1:]) * rate * calls[1:] / (orbit[1:] * retrial))
    joint = np.array([busy / calls, busy])
    close(result.p_joint, joint / joint.sum())
    mean = busy @ (1 / calls)
    close([result.mean_idle_period, result.idle_period.mean], mean)
    close([result.var_idle_period, result.idle_period.variance], busy @ (2 / calls**2) - mean**2)
    close(result.idle_period.sf(mean), busy @ np.exp(-calls * mean))


@pytest.mark.parametrize("law", [*LAWS, WILD], ids=repr)
@pytest.mark.parametrize("load", [0.2, 1, 30])
def test_takacs_formula_for_1000_sources(law, load):
    rate = load / 1000
    system = q.ClosedQueue(sources=1000, source_rate=rate, service=law)
    law, k = system.service, np.arange(1, 1000)
    rule = law.quadrature(load, 100 / load)
    exponents = -rate * k[:, None] * rule.points
    quiet, called = np.exp(exponents) @ rule.weights, -np.expm1(exponents) @ rule.weights
    terms = np.append(0, np.cumsum(np.log((1000 - k) / k * called / quiet)))
    log_busy = special.logsumexp(terms) + math.log(law.mean)
    result = solve(system)
    close(result.p[0], special.expit(-log_busy - math.log(load)))
    close(result.mean_number, 1000 - special.expit(log_busy + math.log(load)) / law.mean / rate)


@pytest.mark.parametrize("law", LAWS, ids=repr)
@pytest.mark.parametrize(("load", "batch"), [(1e-4, None), (0.99, BATCH), (0.9999, None)])
def test_pollaczek_khinchine(law, load, batch):
    size, others = (2, 1.5) if batch else (1, 0)  # E(X) and E(X(X − 1)) / E(X)
    system = queue(load / size, law, batch=batch)
    result = solve(system)
    wait = (load * system.service.moment(2) + others) / (2 * (1 - load))
    close(result.mean_wait, wait)
    close(result.mean_number, load * (wait + 1))
    close(result.mean_busy_period, size / (1 - load))
    close([result.p[0], result.throughput], [1 - load, load])
    close(result.p.sum() + result.tail, 1)


@pytest.mark.parametrize("load", [1e-9, 0.5, 0.9999])
def test_unbounded_exponential_queue_and_its_tail(load):
    result = solve(queue(load, q.Exponential(mean=1)))
    close(result.p, (1 - load) * load ** np.arange(len(result.p)))
    close(result.tail, load ** len(result.p))
    assert result.tail < 1.01e-15


def test_throughput_comes_from_the_distribution_unless_that_loses_digits():
    assert not solve(queue(0.8, q.Uniform(0, 2))).from_means
    result = solve(queue(1 - 2**-30, q.Deterministic(1)))
    assert "throughput" in result.from_means
    close(result.p[0], 2**-30)
    close(result.p.sum() + result.tail, 1)


@pytest.mark.parametrize("blocks", [False, True])
@pytest.mark.parametrize(("h1", "h2"), [(1, 1), (2, 7), (150, 400)])
@pytest.mark.parametrize("mean", [0.2, 0.5, 40])
def test_unbounded_queue_is_the_limit_of_bounded_ones(mean, h1, h2, blocks):
    overload = q.Overload(
        service=q.Gamma(mean=0.3, scv=2), leave_at=h1, enter_above=h2, block_input=blocks
    )
    system = queue(1, q.Uniform(0, 2 * mean), batch=BATCH, overload=overload)
    unbounded, bounded = solve(system), solve(system.replace(waiting_places=1500))
    length = len(unbounded.p)
    close(unbounded.p, bounded.p[:length])
    close(unbounded.tail, bounded.p[length:].sum())
    for name in set(unbounded.names) - {"p", "p_no_room", "p_reject"}:
        close(unbounded[name], bounded[name])


def test_heavy_tail_is_in_the_means_though_not_in_p():
    law = q.Pareto(mean=0.4, shape=2.05)
    plain = solve(queue(1, law, batch=BATCH))
    overload = q.Overload(service=law, leave_at=3, enter_above=9)
    result = solve(queue(1, law, batch=BATCH, overload=overload))
    assert result.p @ np.arange(len(result.p)) < 0.9 * result.mean_number
    close(result.mean_queue, plain.mean_queue)
    close(result.p[:8000], plain.p[:8000])


def test_batches_far_longer_than_p():
    result = solve(queue(1e-7, q.Deterministic(1), batch={1: 0.5, 10**6 + 1: 0.5}))
    size = 500_001
    load = size * 1e-7
    close(result.mean_wait, (load + 500_000 * (10**6 + 1) / size) / (2 * (1 - load)))
    close(result.p.sum() + result.tail, 1)


@pytest.mark.parametrize(
    "system",
    [
        queue(1, WILD),
        queue(1, q.Deterministic(2), overload=q.Overload(service=WILD, enter_above=3)),
        queue(1, WILD, overload=q.Overload(service=WILD, enter_above=3, block_input=True)),
    ],
    ids=str,
)
def test_infinite_variance_gives_an_infinite_queue(system):
    result = solve(system)
    assert result.mean_queue == result.mean_wait == result.mean_number == math.inf
    close(result.throughput, 1 - result.p_reject)
    close(result.p.sum() + result.tail, 1)


def test_only_the_mean_of_a_blocking_law_matters():
    overload = q.Overload(service=WILD, leave_at=2, enter_above=5, block_input=True)
    system = queue(1, q.Uniform(0, 3), batch=BATCH, overload=overload)
    wild = solve(system)
    tame = solve(system.map_laws("overload_service", lambda law: q.Deterministic(law.mean)))
    for name in wild:
        close(wild[name], tame[name])


@pytest.mark.parametrize("law", [*LAWS, WILD], ids=repr)
@pytest.mark.parametrize("load", [1, 50, 1000])
def test_customers_are_served_or_lost(law, load):
    system = queue(load / 2, law, batch=BATCH, waiting_places=300)
    result = solve(system)
    close(result.p.sum(), 1)
    close(result.throughput / load + result.p_reject, 1)
    close(result.throughput * system.service.mean, result.utilization[0])


def test_busy_period_beyond_the_float_range_is_missing():
    result = solve(queue(2000, q.Deterministic(1), waiting_places=3))
    close(result.p[-2:], [1 / 2000, 1999 / 2000])
    with pytest.raises(q.NotAvailable, match="range of a float"):
        result["mean_busy_period"]
    # With one waiting place, a busy period ends at the first service without an arrival.
    close(solve(queue(700, q.Deterministic(1), waiting_places=1)).mean_busy_period, math.exp(700))


@pytest.mark.parametrize("unit", [1e-9, 1e9])
@pytest.mark.parametrize("law", [q.Uniform(0.2, 1), q.LogNormal(mean=0.4, scv=2)], ids=repr)
def test_the_unit_of_time_changes_no_probability(law, unit):
    def systems(unit):
        service = law.with_mean(law.mean * unit)
        overload = q.Overload(service=q.Deterministic(0.3 * unit), leave_at=2, enter_above=4)
        finite = {"sources": 30, "source_rate": 0.05 / unit, "service": service}
        yield queue(1 / unit, service, batch=BATCH, overload=overload)
        yield queue(1 / unit, service, batch=BATCH, overload=overload, waiting_places=90)
        yield q.ClosedQueue(**finite, overload=overload)
        yield q.RetrialQueue(**finite, retrial_rate=1 / unit)

    for plain, scaled in zip(map(solve, systems(1)), map(solve, systems(unit)), strict=True):
        close(scaled.p, plain.p, 1e-11)
        close(scaled.mean_wait, plain.mean_wait * unit, 1e-11)


def test_modes_weighed_by_jumps_too_rare_for_a_float_are_refused():
    overload = q.Overload(service=q.Exponential(mean=1000), enter_above=500)
    system = queue(1, q.Exponential(mean=0.001), waiting_places=1000, overload=overload)
    with pytest.raises(q.NoExactMethod, match="range of a float"):
        solve(system)


def test_a_survival_function_that_loses_part_of_the_mean_is_refused():
    class Rounded(q.Pareto):
        def _sf(self, x):
            return 1 - self._cdf(x)

    overload = q.Overload(service=Rounded(mean=1, shape=1.5), enter_above=2, block_input=True)
    with pytest.raises(q.NoExactMethod, match="integrates to"):
        solve(queue(1, q.Deterministic(1), overload=overload))


@pytest.mark.parametrize(
    ("system", "reason"),
    [
        (queue(1, WILD, channels=2), "one channel"),
        (q.Queue(arrivals=q.Erlang(2, mean=1), service=WILD), "Poisson"),
        (queue(1, WILD, waiting_places=10**9), "1,000,000,000 waiting places"),
        (queue(1, WILD, overload=q.Overload(service=WILD, enter_above=10**9)), "enter_above"),
        (q.ClosedQueue(sources=5001, source_rate=1, service=WILD), "limit of 5,000"),
        (queue(1e-9, q.Empirical(np.arange(250_001))), "distinct service times"),
    ],
)
def test_refusals(system, reason):
    with pytest.raises(q.NoExactMethod, match=reason):
        embedded_services.solve(system)

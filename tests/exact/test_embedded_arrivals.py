import itertools
import math

import mpmath
import numpy as np
import pytest
from scipy import stats

import qlib as q

UNIT = q.Exponential(mean=1)
PHASE_TYPE = [q.Erlang(3, mean=1), q.HyperExponential(probs=[0.9, 0.1], means=[0.2, 8.2])]
GENERAL = [
    q.Deterministic(1),
    q.Uniform(0.5, 1.5),
    q.Gamma(mean=1, scv=7),
    q.LogNormal(mean=1, scv=4),
    q.Pareto(mean=1, shape=1.5),
    q.Empirical([0, 0, 1, 3]),
]


def solve(system):
    return q.solve(system, method="embedded_arrivals")


def loss(law, load, n, routing="free"):
    arrivals = law.with_mean(1 / load)
    return q.LossSystem(arrivals=arrivals, service=UNIT, channels=n, routing=routing)


def queue(law, load, n, places=None):
    arrivals = law.with_mean(1 / load)
    return q.Queue(arrivals=arrivals, service=UNIT, channels=n, waiting_places=places)


def assert_same(result, expected, rtol):
    for name in expected.names:
        size = min(np.size(result[name]), np.size(expected[name]))
        found, wanted = np.ravel(result[name])[:size], np.ravel(expected[name])[:size]
        np.testing.assert_allclose(found, wanted, rtol=rtol, atol=1e-270, err_msg=name)


@pytest.mark.parametrize("law", PHASE_TYPE, ids=repr)
@pytest.mark.parametrize("load", [1e-3, 0.8, 1, 50])
@pytest.mark.parametrize("n", [1, 6])
@pytest.mark.parametrize("rule", ["free", "all", "ordered", 0, 1, 30])
def test_bounded_against_phases(law, load, n, rule):
    system = (loss if isinstance(rule, str) else queue)(law, load * n, n, rule)
    assert_same(solve(system), q.solve(system, method="phases"), 1e-9)


@pytest.mark.parametrize("law", PHASE_TYPE, ids=repr)
@pytest.mark.parametrize("load", [1e-3, 0.4, 0.99])
@pytest.mark.parametrize("n", [1, 40])
def test_unbounded_against_phases(law, load, n):
    system = queue(law, load * n, n)
    assert_same(solve(system), q.solve(system, method="phases"), 1e-9)


@pytest.mark.parametrize("rate", [1e2, 1e3, 1e4, 1e5, 3e5])
def test_a_loss_that_needs_a_very_rare_short_interval(rate):
    # One channel loses E exp(−rate T), which is known for the inverse Gaussian law.
    arrivals, service = stats.invgauss(5, scale=0.2), q.Exponential(rate=rate)
    result = solve(q.LossSystem(arrivals=arrivals, service=service, channels=1))
    lost = math.exp(0.2 * (1 - math.sqrt(1 + 10 * rate)))
    np.testing.assert_allclose(result.p_reject, lost, rtol=1e-11)


@pytest.mark.parametrize("load", [2, 50, 5000])
def test_takacs_in_high_precision(load):
    n = 60
    with mpmath.workdps(400):
        h = [mpmath.mpf(1)]
        for k in range(1, n + 1):
            h.append(h[-1] * mpmath.expm1(mpmath.mpf(k) / load))
        lost = [1 / sum(math.comb(i, k) * h[k] for k in range(i + 1)) for i in range(n + 1)]
        moments = [
            lost[n] * sum(math.comb(n, k) * h[k] for k in range(r, n + 1)) / h[r]
            for r in range(n + 1)
        ]
        seen = [
            sum((-1) ** (r - k) * math.comb(r, k) * moments[r] for r in range(k, n + 1))
            for k in range(n)
        ]
        p = [load * chance / k for k, chance in enumerate(seen, start=1)]
        p = [float(chance) for chance in [1 - sum(p), *p]]
        carried = [float(load * (a - b)) for a, b in itertools.pairwise(lost)]
    result = solve(loss(q.Deterministic(1), load, n, "ordered"))
    np.testing.assert_allclose(result.p, p, rtol=1e-10, atol=1e-280)
    np.testing.assert_allclose(result.utilization, carried, rtol=1e-10, atol=1e-280)
    np.testing.assert_allclose(result.p_reject, float(lost[n]), rtol=1e-10, atol=1e-280)


@pytest.mark.parametrize("law", GENERAL, ids=repr)
@pytest.mark.parametrize(("n", "places"), [(1, None), (3, None), (3, 5), (200, 0), (200, None)])
@pytest.mark.parametrize("load", [0.02, 0.99])
def test_flow_is_conserved(law, n, places, load):
    # The arrival rate is not an input of the method: it comes out as the throughput.
    result = solve(queue(law, load * n, n, places))
    np.testing.assert_allclose(result.throughput, load * n * (1 - result.p_reject), rtol=1e-9)
    np.testing.assert_allclose(result.p.sum() + result.tail, 1, rtol=1e-11)
    assert not result.from_means


@pytest.mark.parametrize("load", [0.01, 0.5, 0.999])
def test_one_channel_with_constant_intervals(load):
    with mpmath.workdps(40):
        rho = mpmath.mpf(load)
        root = -rho * mpmath.lambertw(-mpmath.exp(-1 / rho) / rho)
        wait = float(root / (1 - root))
    result = solve(queue(q.Deterministic(1), load, 1))
    np.testing.assert_allclose([result.mean_wait, result.p[0]], [wait, 1 - load], rtol=1e-10)


@pytest.mark.parametrize("law", GENERAL[:4], ids=repr)
def test_a_long_queue_is_as_good_as_unbounded(law):
    bounded, unbounded = solve(queue(law, 15, 20, 2000)), solve(queue(law, 15, 20))
    for name in ("mean_queue", "mean_idle_period", "mean_busy_period"):
        np.testing.assert_allclose(bounded[name], unbounded[name], rtol=1e-9)


def test_thousands_of_channels_give_erlang_b():
    system = loss(UNIT, 1900, 2000, "ordered")
    result, expected = solve(system), q.solve(system, method="product_form")
    for name in ("p", "p_reject", "utilization"):
        np.testing.assert_allclose(result[name], expected[name], rtol=1e-9, atol=1e-270)
    with pytest.raises(q.NotAvailable, match="too rarely"):
        _ = result.mean_idle_period


def test_erlang_c():
    np.testing.assert_allclose(solve(queue(UNIT, 487, 500)).p[500:].sum(), 0.4464745453, rtol=1e-10)
    waits = solve(queue(UNIT, 95_000, 100_000)).mean_wait * 5000
    np.testing.assert_allclose(waits, 8.58713133e-60 / 0.05, rtol=1e-9)


def test_wait_is_over_served_customers():
    np.testing.assert_allclose(solve(queue(UNIT, 0.5, 1, 1)).mean_wait, 1 / 3)


@pytest.mark.parametrize("scale", [1e-9, 1e9])
def test_the_unit_of_time_changes_no_probability(scale):
    system = queue(GENERAL[3], 4, 5)
    scaled = system.replace(
        arrivals=GENERAL[3].with_mean(scale / 4), service=q.Exponential(mean=scale)
    )
    np.testing.assert_allclose(solve(scaled).p[:50], solve(system).p[:50], rtol=1e-10)


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"batch": {2: 1}}, "one at a time"),
        ({"service": q.Erlang(2, mean=1)}, "exponential"),
        ({"overload": q.Overload(service=UNIT, enter_above=5)}, "one mode"),
        ({"channels": 10**9}, "over the limit"),
        ({"waiting_places": 10**9}, "over the limit"),
    ],
)
def test_refusals(changes, reason):
    with pytest.raises(q.NoExactMethod, match=reason):
        solve(queue(GENERAL[0], 1, 3).replace(**changes))

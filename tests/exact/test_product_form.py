import itertools
import math

import mpmath
import numpy as np
import pytest

import qlib as q


def solve(means, rate=2.0, routing="free"):
    service = [q.Deterministic(mean) for mean in means]
    system = q.LossSystem(arrivals=q.Exponential(rate=rate), service=service, routing=routing)
    return q.solve(system, method="product_form")


def equal(load, channels, routing="free"):
    system = q.LossSystem(
        arrivals=q.Exponential(rate=load),
        service=q.Uniform(0, 2),
        channels=channels,
        routing=routing,
    )
    return q.solve(system, method="product_form")


@pytest.mark.cases(where=lambda case: case.name in ("Table 1.1", "1.2.1"))
def test_reference(case):
    result = q.solve(case.system, method="product_form")
    case.check(result)
    assert result.from_means == set(result.names) == set(case.system.characteristics)


@pytest.mark.parametrize("routing", ["free", "all"])
@pytest.mark.parametrize("rate", [1e-12, 0.7, 1e12])
@pytest.mark.parametrize("means", [[1, 2, 2, 3, 5, 8, 13], [1e-9, 1e-4, 1, 1e5, 1e9], [2] * 5, [3]])
def test_against_subsets(means, rate, routing):
    n = len(means)
    subsets = np.array(list(itertools.product([0, 1], repeat=n)))
    sizes = subsets.sum(axis=1)
    ways = [math.perm(n, k) if routing == "free" else n**k for k in sizes]
    weights = np.prod((rate * np.array(means)) ** subsets, axis=1) / ways
    weights /= weights.sum()
    p = np.bincount(sizes, weights)
    admitted = sizes < n if routing == "free" else (n - sizes) / n
    result = solve(means, rate, routing)
    np.testing.assert_allclose(result.p, p, rtol=1e-12)
    np.testing.assert_allclose(result.utilization, weights @ subsets, rtol=1e-12)
    rejected = p[n] if routing == "free" else weights @ sizes / n
    np.testing.assert_allclose(result.p_reject, rejected, rtol=1e-12)
    np.testing.assert_allclose(result.throughput, rate * weights @ admitted, rtol=1e-12)
    np.testing.assert_allclose(result.mean_busy_period, p[1:].sum() / p[0] / rate, rtol=1e-12)


@pytest.mark.parametrize("rate", [3, 400, 3000])
def test_many_unlike_channels_in_high_precision(rate):
    means = np.random.default_rng(1).lognormal(0, 2, 300)
    result = solve(means, rate)
    for channel in (means.argmin(), 7, means.argmax()):
        others = [mpmath.mpf(1)]
        for load in rate * np.delete(means, channel):
            others = [a + load * b for a, b in zip([*others, 0], [0, *others], strict=True)]
        idle = sum(e / mpmath.ff(300, k) for k, e in enumerate(others))
        busy = rate * means[channel] * sum(e / mpmath.ff(300, k + 1) for k, e in enumerate(others))
        expected = float(busy / (idle + busy))
        np.testing.assert_allclose(result.utilization[channel], expected, rtol=1e-11)


@pytest.mark.parametrize("routing", ["free", "all"])
def test_two_thousand_channels_conserve_flow(routing):
    result = solve(np.geomspace(0.01, 100, 2000), 4000, routing)
    np.testing.assert_allclose(result.utilization.sum(), result.mean_number, rtol=1e-11)
    np.testing.assert_allclose(result.throughput, 4000 * (1 - result.p_reject), rtol=1e-11)


def test_erlang_b():
    np.testing.assert_allclose(equal(950, 1000).p_reject, 0.00364929368894, rtol=1e-11)
    result = equal(95_000, 100_000)
    np.testing.assert_allclose(result.p_reject, 8.58713133e-60, rtol=1e-9)
    with pytest.raises(q.NotAvailable, match="beyond the range"):
        _ = result.mean_busy_period


@pytest.mark.parametrize("load", [0.01, 30, 1e12])
def test_ordered_channels_carry_the_differences_of_erlang_b(load):
    with mpmath.workdps(60):
        lost = [mpmath.mpf(load)]
        for k in range(1, 51):
            lost.append(load * lost[-1] / (k + lost[-1]))
        expected = [float(a - b) for a, b in itertools.pairwise(lost)]
    np.testing.assert_allclose(equal(load, 50, "ordered").utilization, expected, rtol=1e-12)


def test_queue_without_places():
    system = q.Queue(
        arrivals=q.Exponential(rate=1), service=q.Uniform(1, 3), channels=2, waiting_places=0
    )
    result = q.solve(system, method="product_form")
    np.testing.assert_allclose(result.p, [0.2, 0.4, 0.4])
    assert (result.mean_wait, result.mean_sojourn) == (0, 2)
    with pytest.raises(q.NoExactMethod, match="no waiting places"):
        q.solve(system.replace(waiting_places=1), method="product_form")


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"batch": {2: 1}}, "one at a time"),
        ({"arrivals": q.Erlang(2, mean=1)}, "Poisson"),
        ({"service": [q.Deterministic(1), q.Uniform(0, 2)], "routing": "ordered"}, "same law"),
        ({"channels": 10**12}, "over the limit"),
    ],
)
def test_refusals(changes, reason):
    with pytest.raises(q.NoExactMethod, match=reason):
        q.solve(equal(1, 2).system.replace(**changes), method="product_form")

import itertools
import math
import re
from fractions import Fraction

import mpmath
import numpy as np
import pytest
from scipy import integrate, special

import qlib as q

UNIT = q.Exponential(mean=1)


def demand(volume, probability=1, channels=1, service=UNIT, per_volume=0):
    return q.Demand(
        probability=probability,
        channels=channels,
        volume=volume,
        service=service,
        time_per_volume=per_volume,
    )


def solve(rate, n, memory, *demands, method="convolution"):
    system = q.MemoryLossSystem(arrival_rate=rate, channels=n, memory=memory, demands=demands)
    return q.solve(system, method=method)


def by_counts(system, fits):
    """Return p and the losses, for unit mean service, from fits(counts) = P(the volumes fit)."""
    n, needs = system.channels, np.array([d.channels for d in system.demands])
    p, admitted = np.zeros(n + 1), np.zeros(len(needs))
    for counts in itertools.product(*(range(n // need + 1) for need in needs)):
        if needs @ counts <= n:
            weight = math.prod(
                (system.arrival_rate * d.probability) ** k / math.factorial(k)
                for d, k in zip(system.demands, counts, strict=True)
            )
            p[sum(counts)] += weight * fits(*counts)
            for i, more in enumerate(counts + np.eye(len(needs), dtype=int)):
                admitted[i] += weight * fits(*map(int, more)) if needs @ more <= n else 0
    return p / p.sum(), 1 - admitted / p.sum()


def check(result, fits, worst=1e-9):
    p, lost = by_counts(result.system, fits)
    assert result.error <= worst
    np.testing.assert_allclose(result.p, p, rtol=0, atol=result.error + 1e-13)
    np.testing.assert_allclose(result.p_reject_by_class, lost, rtol=0, atol=result.error + 1e-13)
    rate = result.system.arrival_rate
    np.testing.assert_allclose(result.throughput, rate * (1 - result.p_reject), atol=1e-9)


def gamma_cdf(shape, x):
    return special.gammainc(shape, max(x, 0)) if shape else float(x >= 0)


def uniform_cdf(k, x):
    """The Irwin-Hall law, in exact arithmetic."""
    x = Fraction(x)
    terms = ((-1) ** j * math.comb(k, j) * (x - j) ** k for j in range(k + 1) if j <= x)
    return float(sum(terms) / math.factorial(k))


@pytest.mark.cases(where=lambda case: isinstance(case.system, q.MemoryLossSystem))
def test_reference(case):
    result = q.solve(case.system, method="convolution")
    case.check(result)
    assert result.from_means == set(result.names) == set(case.system.characteristics)


@pytest.mark.parametrize("shape", [0.05, 0.5, 1, 30])
@pytest.mark.parametrize("memory", [0.01, 2.5, 20])
def test_gamma_volumes_of_two_classes(shape, memory):
    first, second = (q.Gamma(mean=k, scv=1 / k) for k in (shape, 2 * shape))
    result = solve(5, 7, memory * shape, demand(first, 0.7), demand(second, 0.3, 2))
    check(result, lambda i, j: gamma_cdf((i + 2 * j) * shape, memory * shape))


@pytest.mark.parametrize("low", [0, 0.5])
@pytest.mark.parametrize("memory", [0.4, 1, 1.5, 2, 2.0001, 2.7, 3, 5])
def test_uniform_volumes_also_at_their_kinks(low, memory):
    result = solve(3, 5, memory, demand(q.Uniform(low, low + 1)))
    check(result, lambda k: uniform_cdf(k, memory - k * low), worst=1e-7)


@pytest.mark.parametrize(("rate", "n", "memory"), [(80, 100, 70), (3000, 60, 2), (1, 40, 200)])
def test_many_demands(rate, n, memory):
    check(solve(rate, n, memory, demand(UNIT)), lambda k: gamma_cdf(k, memory), worst=1e-8)


@pytest.mark.parametrize(
    ("shape", "rate", "n", "memory"),
    [(1, 1, 40, 90), (1, 1, 100, 250), (10, 1, 100, 100), (10, 50, 60, 20), (100, 5, 16, 10)],
)
def test_tiny_values_keep_their_digits(shape, rate, n, memory):
    with mpmath.workdps(160):
        fits = [mpmath.gammainc(k * shape, 0, memory * shape, True) for k in range(1, n + 1)]
        loads = [mpmath.mpf(rate) ** k / mpmath.factorial(k) for k in range(n + 1)]
        weights = [load * fit for load, fit in zip(loads, [1, *fits], strict=True)]
        lost = 1 - mpmath.fdot(loads[:-1], fits) / sum(weights)
        p = [float(weight / sum(weights)) for weight in weights]
    result = solve(rate, n, memory, demand(q.Gamma(mean=1, scv=1 / shape)))
    np.testing.assert_allclose(result.p_reject, float(lost), rtol=1e-6)
    np.testing.assert_allclose(result.p, p, rtol=1e-6)
    assert result.method == "convolution of volumes"


@pytest.mark.parametrize("spare", [1e-3, 1e-4, 1e-6])
def test_a_result_names_the_values_that_did_not_settle(spare):
    # Twelve demands fit only if all are within `spare` of their least volume.
    result = solve(5, 12, 6 + spare, demand(q.Uniform(0.5, 1.5)))
    p, _ = by_counts(result.system, lambda k: uniform_cdf(k, 6 + spare - k / 2))
    bound = float(re.search(r"below (\S+) have absolute accuracy only", str(result))[1])
    assert p[12] < bound < p[11]
    np.testing.assert_allclose(result.p[:12], p[:12], rtol=1e-6)


def test_time_in_proportion_to_volume():
    # Weighting by x turns an exponential volume into an Erlang one of order 2.
    result = solve(2, 6, 4, demand(UNIT, service=None, per_volume=1))
    weights = np.array([2**k / math.factorial(k) for k in range(7)])
    p = weights * [gamma_cdf(2 * k, 4) for k in range(7)]
    admitted = weights[:6] @ [gamma_cdf(2 * k + 1, 4) for k in range(6)]
    np.testing.assert_allclose(result.p, p / p.sum(), rtol=0, atol=1e-9)
    np.testing.assert_allclose(result.p_reject, 1 - admitted / p.sum(), rtol=0, atol=1e-9)
    np.testing.assert_allclose(result.mean_idle_period, 1 / (2 * gamma_cdf(1, 4)))


@pytest.mark.parametrize(
    "law", [q.Pareto(mean=1, shape=1.1), q.LogNormal(mean=1, scv=50)], ids=repr
)
def test_heavy_tails(law):
    low = law.support[0]
    two, _ = integrate.quad(
        lambda x: law.pdf(x) * law.cdf(3 - x), low, 3 - low, epsabs=0, epsrel=1e-13, limit=200
    )
    check(solve(2, 2, 3, demand(law)), lambda k: [1, law.cdf(3), two][k], worst=1e-8)


@pytest.mark.parametrize("shape", [0.1, 1])
@pytest.mark.parametrize("memory", ["0.3", "0.37"])
def test_atoms_beside_a_singular_density(shape, memory):
    density = demand(q.Gamma(mean=shape / 10, scv=1 / shape), 0.5)
    result = solve(4, 6, float(memory), demand(q.Deterministic(0.1), 0.5), density)
    check(result, lambda i, j: gamma_cdf(j * shape, float(10 * Fraction(memory) - i)))


def test_atoms_beside_a_density_with_kinks():
    atoms = demand(q.Discrete(values=[0, 1], probs=[0.5, 0.5]), 0.6)
    result = solve(3, 6, 2, atoms, demand(q.Uniform(0, 1), 0.4, 2))
    check(
        result,
        lambda i, j: sum(math.comb(i, r) / 2**i * uniform_cdf(j, 2 - r) for r in range(i + 1)),
        worst=1e-7,
    )


@pytest.mark.parametrize(("memory", "fit"), [(0.3, 3), (0.3 - 1e-9, 2), (0.1, 1), (0.7, 7)])
def test_a_demand_that_fills_the_memory_fits(memory, fit):
    check(solve(2, 9, memory, demand(q.Deterministic(0.1))), lambda k: k <= fit, worst=0)


@pytest.mark.parametrize("values", [[0.1, 0.2, 0.7], [1, math.sqrt(2), math.pi], [0, 0.3, 50]])
def test_atoms_against_the_chain(values):
    first = demand(q.Discrete(values=values, probs=[0.5, 0.3, 0.2]), 0.6)
    second = demand(q.Deterministic(values[1]), 0.4, 2, q.Erlang(2, mean=3))
    arguments = 2, 6, values[0] + 3 * values[1], first, second
    result, expected = solve(*arguments), solve(*arguments, method="phases")
    for name in expected.names:
        np.testing.assert_allclose(result[name], expected[name], rtol=1e-11, err_msg=name)


@pytest.mark.parametrize(
    ("size", "n", "digits"), [(1000, 4, 15), (100, 6, 15), (1000, 4, 2), (1000, 4, 5)]
)
def test_samples_by_meeting_in_the_middle(size, n, digits):
    samples = np.random.default_rng(0).lognormal(0, 0.7, size).round(digits)
    sums = [np.zeros(1)]
    for _ in range(n // 2):
        sums.append(np.sort(np.add.outer(sums[-1], samples), axis=None))

    def fits(k):
        return np.searchsorted(sums[k // 2], 4 + 1e-12 - sums[k - k // 2]).sum() / size**k

    check(solve(2, n, 4, demand(q.Empirical(samples))), fits, worst=1e-6)


def test_samples_beside_a_density():
    samples = np.random.default_rng(0).lognormal(0, 0.7, 150)
    sums = [np.zeros(1)]
    for _ in range(3):
        sums.append(np.add.outer(sums[-1], samples).ravel())

    def fits(i, j):
        free = 3 - sums[i]
        return np.mean(special.gammainc(j, np.maximum(free, 0)) if j else free >= 0)

    check(solve(2, 3, 3, demand(q.Empirical(samples), 0.5), demand(UNIT, 0.5)), fits, worst=1e-6)


@pytest.mark.parametrize("rate", [0.5, 150, 1e6])
def test_kaufman_roberts(rate):
    needs, chances, n = [1, 3, 10], [0.5, 0.3, 0.2], 400
    weights = [mpmath.mpf(1)]
    for c in range(1, n + 1):
        terms = zip(needs, chances, strict=True)
        weights.append(sum(2 * rate * x * m * weights[c - m] for m, x in terms if m <= c) / c)
    demands = [demand(UNIT, x, m, per_volume=1) for m, x in zip(needs, chances, strict=True)]
    result = solve(rate, n, math.inf, *demands)
    lost = np.array([float(sum(weights[n - m + 1 :]) / sum(weights)) for m in needs])
    np.testing.assert_allclose(result.p_reject_by_class, lost, rtol=1e-10)
    np.testing.assert_allclose(result.mean_number, 2 * result.throughput, rtol=1e-10)
    busy = float(sum(c * weight for c, weight in enumerate(weights)) / sum(weights))
    np.testing.assert_allclose(result.mean_busy_channels, busy, rtol=1e-10)


@pytest.mark.parametrize("memory", [1e3, 1e12])
def test_ample_memory_is_as_good_as_unlimited(memory):
    demands = demand(UNIT, 0.5), demand(q.Deterministic(1), 0.2, 3), demand(UNIT, 0.3, 2)
    result, expected = solve(9, 20, memory, *demands), solve(9, 20, math.inf, *demands)
    for name in expected.names:
        np.testing.assert_allclose(result[name], expected[name], rtol=1e-9, err_msg=name)


@pytest.mark.parametrize("scale", [1e-9, 1e9])
def test_units_change_no_probability(scale):
    def at(scale):
        law = q.LogNormal(mean=scale, scv=2)
        classes = (demand(v, 0.5, 1, law, 1) for v in (law, q.Deterministic(scale)))
        return solve(1 / scale, 4, 3 * scale, *classes).p

    np.testing.assert_allclose(at(scale), at(1), rtol=1e-9)


@pytest.mark.parametrize("volume", [q.Deterministic(2), q.Uniform(1, 2)], ids=repr)
def test_nothing_fits(volume):
    result = solve(1, 2, 1, demand(volume))
    assert (result.p.tolist(), result.p_reject, result.throughput) == ([1, 0, 0], 1, 0)
    with pytest.raises(q.NotAvailable, match="no demand"):
        _ = result.mean_idle_period


def test_a_class_that_never_fits_only_thins_the_flow():
    for never in q.Deterministic(9), q.Uniform(8, 9):
        result = solve(4, 5, 2, demand(UNIT, 0.5), demand(never, 0.5))
        check(result, lambda i, j: 0 if j else gamma_cdf(i, 2))


def test_what_cannot_be_reached_is_refused():
    singular = demand(q.Gamma(mean=0.1, scv=10), 0.5)
    with pytest.raises(q.NoExactMethod, match="stay uncertain"):
        solve(2, 3, 1 + 1e-7, demand(q.Deterministic(1), 0.5), singular)
    with pytest.raises(q.NoExactMethod, match="narrow"):
        solve(1, 4, 3, demand(q.Gamma(mean=1, scv=1e-10)))
    with pytest.raises(q.NoExactMethod, match="operations are over the limit"):
        solve(1, 20_000, 3, demand(UNIT, 0.5), demand(UNIT, 0.5, 2))
    with pytest.raises(q.NoExactMethod, match="overloaded beyond"):
        solve(1e9, 500, 500, demand(q.Discrete(values=[1, 2], probs=[0.01, 0.99])))

"""G^X/G/1 against closed forms, Lindley's recursion and simulation, within the stated errors."""

import itertools
import math
import pickle

import numpy as np
import pytest
from scipy import optimize, special, stats

import qlib as q
from qlib.exact.random_walk import find_delay, solve

M = q.Exponential
TIMES = np.concatenate([[0, 1e-9, 1e-4, 0.999, 1, 1.001, 2], np.geomspace(0.01, 300, 25)])


def assert_tail(delay, times, expected):
    assert delay.error <= 1e-6
    np.testing.assert_allclose(delay.sf(times), expected, rtol=0, atol=delay.error + 1e-12)


def test_reference_waits(wait_case):
    system = wait_case.system
    if not isinstance(system, q.Queue) or system.channels > 1 or system.capacity:
        with pytest.raises(q.NoExactMethod, match="one channel and an unbounded queue"):
            find_delay(system, "wait")
        return
    result = q.solve(system, method="random_walk")
    for name, expected in wait_case.expected.items():
        if isinstance(name, q.WaitQuantile):
            assert result.wait.cdf(expected) == pytest.approx(name.level, abs=1e-6)
        assert result[name] == pytest.approx(
            expected, rel=1e-6 * isinstance(name, q.WaitQuantile), abs=1e-6
        )


@pytest.mark.parametrize(
    "arrivals",
    [
        q.Deterministic(1 / 0.95),
        q.Deterministic(20),
        M(rate=0.99),
        q.Pareto(mean=1 / 0.95, shape=1.5),
        q.Empirical(np.random.default_rng(1).lognormal(0, 2.5, 5000)).with_mean(1 / 0.95),
        q.Gamma(mean=1.5, scv=4),
        q.Pareto(mean=2, shape=1.3),
        q.Discrete(values=[0, math.sqrt(2), math.pi], probs=[0.3, 0.4, 0.3]),
        q.as_law(stats.triang(0.3, scale=3)),
    ],
    ids=repr,
)
def test_exponential_service(arrivals):
    root = optimize.brentq(lambda x: arrivals.laplace(1 - x) - x, 0, 0.99999, xtol=1e-15)
    result = solve(q.Queue(arrivals=arrivals, service=M(mean=1)))
    assert result.error <= 1e-6
    assert abs(result.p_wait - root) <= result.error
    assert result.mean_sojourn == pytest.approx(1 / (1 - root), rel=result.error)
    assert result.mean_busy_period == pytest.approx(1 / (1 - root), rel=result.error / (1 - root))
    assert_tail(result.wait, TIMES, root * np.exp((root - 1) * TIMES))
    assert_tail(result.sojourn, TIMES, np.exp((root - 1) * TIMES))


@pytest.mark.parametrize("unit", [1, 1e-150, 1e150 / 7])
def test_erlangs_formula_for_constant_service(unit):
    def tail(t):
        terms = [
            (0.7 * (k - t)) ** k / math.factorial(k) * math.exp(0.7 * (t - k))
            for k in range(math.floor(t) + 1)
        ]
        return 1 - 0.3 * sum(terms)

    times = TIMES[TIMES < 8]
    result = solve(q.Queue(arrivals=M(mean=unit / 0.7), service=q.Deterministic(unit)))
    assert_tail(result.wait, times * unit, [tail(t) for t in times])
    assert_tail(result.sojourn, times * unit, [tail(t - 1) for t in times])
    assert result.sojourn.quantile(0.2) == pytest.approx(unit, rel=1e-13)


@pytest.mark.parametrize(
    "service",
    [
        q.LogNormal(mean=1, scv=4),
        q.Pareto(mean=1, shape=2.2),
        q.Weibull(mean=1, shape=0.5),
        q.Empirical(np.append(np.zeros(30), np.sqrt(np.arange(70)))).with_mean(1),
    ],
    ids=repr,
)
@pytest.mark.parametrize("batch", [{1: 1}, {1: 0.5, 4: 0.5}], ids=str)
@pytest.mark.parametrize("load", [1e-4, 0.95])
def test_pollaczek_and_khinchine(service, batch, load):
    size = sum(k * p for k, p in batch.items())
    pairs = sum(k * (k - 1) * p for k, p in batch.items())
    result = solve(q.Queue(arrivals=M(rate=load / size), service=service, batch=batch))
    wait = (load * (1 + service.scv) + pairs / size) / (2 * (1 - load))
    assert result.error <= 1e-6
    assert result.mean_wait == pytest.approx(wait, abs=result.error * (1 + wait))
    assert result.mean_idle_period == pytest.approx(size / load, rel=result.error / (1 - load))


def test_a_heavy_tail_with_an_infinite_mean_wait():
    # Invert Pollaczek and Khinchine's transform along its branch cut. For the Lomax law of shape
    # 3/2 and mean 2, the residual service has the transform 1 − √(πs) exp(s) erfc(√s).
    roots, weights = special.roots_legendre(200)

    def tail(t):
        top = math.sqrt(40 / t)
        y = (roots + 1) * top / 2
        residual = 1 - math.sqrt(math.pi) * 1j * y * special.erfcx(1j * y)
        density = -(0.4 / (1 - 0.6 * residual)).imag / math.pi
        return float(weights @ (2 * density / y * np.exp(-t * y**2))) * top / 2

    result = solve(q.Queue(arrivals=M(rate=0.3), service=stats.lomax(1.5)))
    times = np.array([2, 30, 1e3, 1e5])
    assert result.mean_wait == result.wait.mean == math.inf
    assert_tail(result.wait, times, [tail(t) for t in times])


def test_members_of_a_batch_wait_in_turn():
    # In M^X/M/1 a customer who finds k ahead waits for k exponential services.
    system = q.Queue(arrivals=M(rate=0.3), service=M(mean=1), batch={1: 0.5, 3: 0.5})
    ahead = np.convolve(q.solve(system).p, [0.5, 0.25, 0.25])
    counts = np.arange(len(ahead))
    result = solve(system)
    for delay, own in [(result.wait, 0), (result.sojourn, 1)]:
        assert_tail(delay, TIMES, stats.poisson.cdf(counts + own - 1, TIMES[:, None]) @ ahead)
    assert result.p_wait == pytest.approx(1 - ahead[0], abs=result.error)


@pytest.mark.parametrize("unit", [1, 0.1, 1 / 60, 1e9 / 7])
def test_atoms_stay_atoms(unit):
    # The walk goes up by 1 with chance 0.3, and down by 1 with chance 0.5: W is geometric.
    service = q.Empirical(np.repeat([2, 3, 4], [5, 2, 3]) * unit)
    result = q.solve(q.Queue(arrivals=q.Deterministic(3 * unit), service=service))
    steps = np.arange(30)
    assert result.error <= 1e-9
    assert_tail(result.wait, steps * unit, 0.6 ** (steps + 1))
    assert_tail(result.wait, (steps + 0.999) * unit, 0.6 ** (steps + 1))
    assert result.wait.quantile([0.4, 0.64, 0.65]) == pytest.approx(np.arange(3) * unit, rel=1e-13)
    assert result.sojourn.cdf(3 * unit) == pytest.approx(0.4 * 0.7 + 0.24 * 0.5)
    assert result.mean_idle_period == pytest.approx(0.2 / 0.4 * unit)


@pytest.mark.parametrize("service", [0.3, 1 / math.pi])
def test_constant_times(service):
    system = q.Queue(arrivals=q.Deterministic(1), service=q.Deterministic(service), batch={3: 1})
    result = q.solve(system)
    assert (result.mean_wait, result.p_wait) == pytest.approx((service, 2 / 3))
    assert result.mean_idle_period == pytest.approx(1 - 3 * service)
    assert_tail(result.wait, np.arange(3) * service, [2 / 3, 1 / 3, 0])
    assert q.solve(system.replace(batch=None)).mean_wait == pytest.approx(0, abs=1e-12)


def test_atoms_on_no_lattice():
    # Lindley's recursion on the numbers a + b√2 + cπ, until the mass left to move is negligible.
    values, probs = np.array([1, math.sqrt(2) / 4, math.pi / 2]), np.array([0.2, 0.7, 0.1])
    law = {0.0: 1.0}
    for _ in range(60):
        after = {}
        for wait, chance in law.items():
            for value, prob in zip(values, probs, strict=True):
                key = max(wait + value - 1, 0)
                key = after.setdefault(round(key, 9), [key, 0])
                key[1] += chance * prob
        law = {wait: chance for wait, chance in after.values() if chance > 1e-14}
    waits, chances = np.array(list(law.items())).T
    service = q.Discrete(values=values, probs=probs)
    result = q.solve(q.Queue(arrivals=q.Deterministic(1), service=service))
    assert abs(result.p_wait - chances[waits > 1e-9].sum()) <= result.error <= 1e-6
    assert result.mean_wait == pytest.approx(waits @ chances, abs=result.error)
    times = np.append(waits[chances > 1e-4], np.linspace(0, 4, 50))
    assert_tail(result.wait, times, (waits > times[:, None] + 1e-8) @ chances)
    stays = np.add.outer(waits, values).ravel()
    expected = (stays > times[:, None] + 1e-8) @ np.outer(chances, probs).ravel()
    assert_tail(result.sojourn, times, expected)


def test_two_steps_at_a_heavy_load():
    # Spitzer's sums over the binomial laws of n steps.
    logarithm = mean = 0.0
    for n in range(1, 6000):
        short = np.arange(n + 1)
        ends = n * 1.95 - short - (n - short) * math.pi
        chances = stats.binom.pmf(short[ends > 0], n, 0.5) / n
        logarithm, mean = logarithm + chances.sum(), mean + chances @ ends[ends > 0]
    result = solve(q.Queue(arrivals=q.Empirical([1, math.pi]), service=q.Deterministic(1.95)))
    assert abs(result.p_wait + math.expm1(-logarithm)) <= result.error <= 1e-6
    assert result.mean_wait == pytest.approx(mean, abs=result.error * (1.95 + mean))
    assert result.wait.error <= 1e-6


def assert_spitzer(result, chances, excesses):
    """Compare with Spitzer's sums, given P(S > 0) and E S⁺ for the sums S of 1, 2, ... steps."""
    counts = np.arange(1, len(chances) + 1)
    assert chances[-1] < 1e-9
    assert abs(result.p_wait + math.expm1(-np.sum(chances / counts))) <= result.error <= 1e-6
    mean = np.sum(excesses / counts)
    assert result.mean_wait == pytest.approx(mean, abs=result.error * result.mean_sojourn)
    assert max(result.wait.error, result.sojourn.error) <= 1e-6


@pytest.mark.parametrize("scv", [4, 10])
def test_two_unbounded_densities(scv):
    # Of two gamma sums with one shape, the share of the first in their total has a beta law.
    counts = np.arange(1, 400_000)
    shapes, share = counts / scv, 0.95 / 1.95
    chances = special.betainc(shapes, shapes, share)
    work, gaps = (
        special.betainc(*pair, share) for pair in [(shapes, shapes + 1), (shapes + 1, shapes)]
    )
    service = q.Gamma(mean=1, scv=scv)
    result = solve(q.Queue(arrivals=service.with_mean(1 / 0.95), service=service))
    assert_spitzer(result, chances, counts * (work - gaps / 0.95))


def test_an_unbounded_density_after_gaps_of_zero():
    chances, excesses = [], []
    for count in range(1, 1500):
        long = np.arange(count + 1)
        weights = stats.binom.pmf(long, count, 0.8)
        beyond, biased = (special.gammaincc(count / 10 + k, 2.5 * long / 10) for k in (0, 1))
        chances.append(weights @ beyond)
        excesses.append(weights @ (count * biased - 2.5 * long * beyond))
    arrivals = q.Discrete(values=[0, 2.5], probs=[0.2, 0.8])
    result = solve(q.Queue(arrivals=arrivals, service=q.Gamma(mean=1, scv=10)))
    assert_spitzer(result, np.array(chances), np.array(excesses))


def test_bursts_at_a_constant_service():
    counts = np.arange(1, 100_000)
    chances, biased = (special.gammainc(counts / 4 + k, counts * 0.95 / 4) for k in (0, 1))
    result = solve(q.Queue(arrivals=q.Gamma(mean=1 / 0.95, scv=4), service=q.Deterministic(1)))
    assert_spitzer(result, chances, counts * (chances - biased / 0.95))
    # The tail has a cusp below each whole number. Lindley's equation must hold there too.
    gap = stats.gamma(0.25, scale=4 / 0.95)
    roots, weights = special.roots_legendre(400)
    for time in 2 - 1e-3, 2 - 1e-7, 3 - 1e-5, 4 - 1e-9:
        cusps = gap.cdf(np.append(0, np.arange(math.ceil(time - 1), 120) - (time - 1)))
        total = 0.0
        for low, high in itertools.pairwise(cusps[:12]):
            gaps = gap.ppf(high - (high - low) * ((roots + 1) / 2) ** 4)
            slopes = 2 * (high - low) * ((roots + 1) / 2) ** 3
            total += weights * slopes @ result.wait.sf(time - 1 + gaps)
        gaps = gap.isf((1 - cusps[11]) * ((roots + 1) / 2) ** 4)
        slopes = 2 * (1 - cusps[11]) * ((roots + 1) / 2) ** 3
        total += weights * slopes @ result.wait.sf(time - 1 + gaps)
        assert result.wait.sf(time) == pytest.approx(total, abs=2 * result.wait.error)


@pytest.mark.parametrize("gaps", [{1: 1.0}, {0: 0.1, 1: 0.6, 2: 0.3}], ids=str)
def test_whole_minutes_against_a_rescaled_clock(gaps):
    minutes = np.array([0.05, 0.3, 0.25, 0.2, 0.1, 0.05, 0.05])
    ticks = np.array([gaps.get(k, 0) for k in range(3)])
    tick = math.e * 1.08 / (ticks @ np.arange(3))
    work, waited, chances, excesses = np.ones(1), np.ones(1), [], []
    for _ in range(2500):
        work, waited = np.convolve(work, minutes), np.convolve(waited, ticks)
        values, times = np.arange(len(work)), np.arange(len(waited)) * tick
        first = np.minimum(np.floor(times).astype(int) + 1, len(work))
        beyond, biased = (np.append(np.cumsum(x[::-1])[::-1], 0) for x in (work, work * values))
        chances.append(waited @ beyond[first])
        excesses.append(waited @ (biased[first] - times * beyond[first]))
    arrivals = q.Discrete(values=[k * tick for k in gaps], probs=list(gaps.values()))
    result = solve(q.Queue(arrivals=arrivals, service=q.Discrete(values=range(7), probs=minutes)))
    assert_spitzer(result, np.array(chances), np.array(excesses))


@pytest.mark.parametrize("shape", [1.5, 2.5])
def test_two_heavy_tails(shape):
    # Lindley's equation, by the laws' own quantiles: W + service − gap has the law of W.
    service = q.Pareto(mean=1, shape=shape)
    arrivals = service.with_mean(1 / 0.95)
    result = solve(q.Queue(arrivals=arrivals, service=service))
    assert max(result.error, result.wait.error, result.sojourn.error) <= 1e-6
    roots, weights = special.roots_legendre(2000)
    places = (roots + 1) / 2
    gaps = np.minimum(arrivals.support[0] * places ** (-3 / shape), 1e11)
    for time in 0, 0.3, 10, 1e3, 1e6:
        later = 1.5 * weights * places**2 @ result.sojourn.sf(time + gaps)
        assert result.wait.sf(time) == pytest.approx(later, abs=2 * result.wait.error)
    # Far out one long service makes the wait (Pakes and Veraverbeke's asymptote).
    time = 1e9 if shape < 2 else 1e4
    residual = (service.support[0] / time) ** (shape - 1) / shape
    assert result.wait.sf(time) == pytest.approx(19 * residual, rel=0.03)


def test_rare_large_batches_after_nearly_constant_gaps():
    arrivals, batch = q.LogNormal(mean=2.625, scv=0.01), {1: 0.7, 2: 0.2, 10: 0.1}
    system = q.Queue(arrivals=arrivals, service=q.Uniform(0.9, 1.1), batch=batch)
    result = solve(system)
    assert max(result.wait.error, result.sojourn.error) <= 1e-6
    assert q.simulate(system, customers=200_000, seed=1).agrees_with(result)


def test_batches_of_a_thousand():
    service = q.LogNormal(mean=1, scv=4)
    result = solve(q.Queue(arrivals=M(rate=0.95 / 1000), service=service, batch={1000: 1}))
    assert result.mean_wait == pytest.approx((0.95 * 5 + 999) / 0.1, rel=result.error)
    assert result.wait.error <= 1e-6


def test_many_services_after_bursts_satisfy_lindleys_equation():
    services = np.random.default_rng(1).gamma(2, 0.5, 3000)
    result = solve(q.Queue(arrivals=q.Gamma(mean=2, scv=5), service=q.Empirical(services)))
    wait, sojourn = result.wait, result.sojourn
    # The tail is monotone, so the midpoint rule over the gap's levels is off by 5e-6 at most.
    gaps = stats.gamma(0.2, scale=10).ppf((np.arange(100_000) + 0.5) / 100_000)
    for time in 0.1, services[0] - 1e-9, 4:
        assert wait.sf(time) == pytest.approx(sojourn.sf(time + gaps).mean(), abs=7e-6)


def test_a_load_very_near_one():
    result = solve(q.Queue(arrivals=M(rate=1 - 1e-5), service=q.Uniform(0, 2)))
    assert result.mean_wait == pytest.approx((1 - 1e-5) * (2 / 3) / 1e-5, rel=result.error)
    assert result.wait.error <= 1e-6


def only_the_limit(monkeypatch):
    for way in "_exactly", "_sampled":
        monkeypatch.setattr(f"qlib.exact.random_walk.walk.Walk.{way}", lambda _: None)


@pytest.mark.parametrize("surplus", [2 * math.sqrt(2) - 2, math.e / 1000, 6.3e-7])
@pytest.mark.parametrize("unit", [1, 1 / 60, 3600])
def test_a_short_wait_that_is_a_difference_of_long_times_is_an_atom(surplus, unit):
    # A long gap empties the queue, so the number of short gaps just before a customer is geometric.
    gaps = q.Discrete(values=[12 * unit, 140 * unit], probs=[0.25, 0.75])
    wait = solve(q.Queue(arrivals=gaps, service=q.Deterministic((12 + surplus) * unit))).wait
    counts = np.arange(6)
    assert wait.sf(counts * surplus * unit) == pytest.approx(0.25 ** (counts + 1), abs=1e-6)
    assert wait.sf((counts[1:] - 0.01) * surplus * unit) == pytest.approx(
        0.25 ** counts[1:], abs=1e-6
    )


def test_samples_with_timeouts_against_their_own_fine_lattice(monkeypatch):
    rng = np.random.default_rng(2)
    gaps, services = (np.minimum(rng.gamma(2, 0.5, 1500), 1.2001).round(4) for _ in range(2))
    system = q.Queue(arrivals=q.Empirical(2 * gaps), service=q.Empirical(services))
    exact = solve(system)
    only_the_limit(monkeypatch)
    limit = solve(system)
    times = np.arange(0, 30_000, 151) * 1e-4
    assert exact.error < 1e-9 < limit.error <= 1e-6
    assert_tail(limit.sojourn, times, exact.sojourn.sf(times))


def test_a_service_with_an_unbounded_density():
    # Pollaczek and Khinchine's transform, inverted along Talbot's contour.
    def tail(t):
        angles = (np.arange(32) + 0.5) * math.pi / 16 - math.pi
        s = 32 / t * (0.5017 * angles / np.tan(0.6407 * angles) - 0.6122 + 0.2645j * angles)
        slope = 0.5017 / np.tan(0.6407 * angles) + 0.2645j
        slope -= 0.5017 * 0.6407 * angles / np.sin(0.6407 * angles) ** 2
        service = (1 + 4 * s) ** -0.25
        sojourn = 0.5 * s * service / (s - 0.5 + 0.5 * service)
        return float(np.sum(np.exp(s * t) * (1 - sojourn) / s * slope).imag / t)

    result = solve(q.Queue(arrivals=M(rate=0.5), service=q.Gamma(mean=1, scv=4)))
    assert_tail(result.sojourn, TIMES[1:], [tail(t) for t in TIMES[1:]])


def test_a_law_prints_what_it_can_and_says_where_its_digits_end():
    service = q.Pareto(mean=1, shape=1.03)
    text = repr(solve(q.Queue(arrivals=q.Deterministic(2), service=service)).wait)
    assert "mean inf, above 0 for" in text
    assert "95%" not in text
    assert "has no sure digit" in text


@pytest.mark.parametrize(
    "arrivals", [q.Empirical([0, 2, 2, 4, 9]), q.Uniform(0, 7)], ids=["ties", "none"]
)
def test_simulation_agrees(arrivals):
    system = q.Queue(arrivals=arrivals, service=q.Empirical([0, 1, 2, 2]), batch={1: 0.5, 2: 0.5})
    result = q.solve(system)
    assert q.simulate(system, customers=200_000, seed=1).agrees_with(result)


@pytest.mark.parametrize(
    ("gaps", "services", "batch"),
    [(1, 200, {1: 1}), (1, 600, {1: 1}), (20, 20, {1: 1}), (1, 200, {1: 0.9, 4: 0.1})],
)
def test_samples_against_their_own_fine_lattice(monkeypatch, gaps, services, batch):
    rng = np.random.default_rng(1)
    gaps, services = (rng.gamma(2, 0.5, size) for size in (gaps, services))
    arrivals, service = (q.Empirical(x.round(4)) for x in (2 * gaps / gaps.mean(), services))
    system = q.Queue(arrivals=arrivals, service=service, batch=batch)
    exact = solve(system)
    only_the_limit(monkeypatch)
    limit = solve(system)
    times = np.arange(0, 30_000, 151) * 1e-4
    assert exact.error < 1e-9 < limit.error <= 1e-6
    assert limit.mean_sojourn == pytest.approx(exact.mean_sojourn, rel=limit.error)
    for which in "wait", "sojourn":
        delay = limit[which]
        assert np.abs(delay.sf(times) - exact[which].sf(times)).max() <= delay.error
        assert delay.error <= 1e-6


def test_a_result_is_pickled_with_its_laws_and_explains_itself():
    result = q.solve(q.Queue(arrivals=q.Uniform(0, 3), service=q.Uniform(0, 2)))
    tail = result.wait.sf(1)
    copy = pickle.loads(pickle.dumps(result))
    assert (copy.wait.sf(1), copy.sojourn.mean) == (tail, pytest.approx(result.mean_sojourn))
    assert result.from_means == {"throughput", "utilization", "mean_busy_channels"}
    with pytest.raises(q.NotAvailable, match="follows the work"):
        result.p  # noqa: B018


def whole_seconds(mean, load, sizes=(3000, 3000)):
    rng = np.random.default_rng(1)
    gaps, services = (rng.gamma(2, 1, size) for size in sizes)
    return np.round(gaps * mean / load / gaps.mean()), np.round(services * mean / services.mean())


@pytest.mark.parametrize(("mean", "load"), [(7200, 0.95), (100_000, 0.6)])
def test_a_lattice_too_fine_to_cover_the_wait(mean, load):
    # Lindley's equation, at the nodes and just below them, where the tail jumps by up to 1e-5.
    gaps, services = whole_seconds(mean, load)
    result = solve(q.Queue(arrivals=q.Empirical(gaps), service=q.Empirical(services)))
    assert 1e-9 < result.error <= result.wait.error <= 1e-6
    assert result.wait.sf(0) == pytest.approx(result.p_wait, abs=result.error)
    for time in 0, 1, mean, 5 * mean:
        later = result.sojourn.sf(time + gaps).mean()
        assert result.wait.sf([time, time + 0.999]) == pytest.approx([later] * 2, abs=2e-6)


@pytest.mark.parametrize(
    ("mean", "load", "sizes"),
    [
        (5000, 0.8, (3000, 3000)),
        (2000, 0.9, (10, 300)),
        (20_000, 0.6, (300, 3)),
        (20, 0.99, (9, 9)),
    ],
)
def test_the_limit_on_a_fine_lattice_is_that_lattice(monkeypatch, mean, load, sizes):
    gaps, services = whole_seconds(mean, load, sizes)
    system = q.Queue(arrivals=q.Empirical(gaps), service=q.Empirical(services))
    exact = solve(system)
    only_the_limit(monkeypatch)
    limit = solve(system)
    assert exact.error < 1e-9 < limit.error <= 1e-6
    assert limit.p_wait == pytest.approx(exact.p_wait, abs=limit.error)
    assert limit.mean_sojourn == pytest.approx(exact.mean_sojourn, rel=limit.error)
    times = np.arange(0, 3 * mean, mean / 64)
    for which in "wait", "sojourn":
        assert_tail(limit[which], times, exact[which].sf(times))


def test_refusals():
    system = q.Queue(arrivals=q.Uniform(0, 2), service=q.Uniform(0, 2 - 1e-9))
    with pytest.raises(q.NoExactMethod, match="load is too near 1"):
        solve(system)
    overload = q.Overload(service=M(mean=0.1), enter_above=3)
    with pytest.raises(q.NoExactMethod, match="one mode"):
        solve(system.replace(overload=overload))

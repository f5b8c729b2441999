"""G^X/G/1/0 against renewal functions that are known."""

import functools
import math
import pickle

import numpy as np
import pytest
from scipy import special

import qlib as q
from qlib.exact.renewal import solve

M = q.Exponential
LAWS = [
    q.Deterministic(0.7),
    q.Uniform(0.5, 2),
    q.Gamma(mean=1, scv=3),
    q.Pareto(mean=2, shape=1.2),
    q.LogNormal(mean=40, scv=2),
    q.Gamma(mean=1e-3, scv=0.3),
    q.Empirical([0, 0, math.sqrt(2), math.pi]),
]


def check(arrivals, service, batches):
    """Compare with the mean number of batches in a cycle."""
    result = solve(q.LossSystem(arrivals=arrivals, service=service, channels=1))
    assert result.error <= 1e-6
    assert abs(result.p_reject - (1 - 1 / batches)) <= result.error
    assert abs(result.p[1] - service.mean / arrivals.mean / batches) <= result.error


@pytest.mark.parametrize("law", LAWS, ids=repr)
def test_exponential_service(law):
    check(law, M(mean=1), 1 / (1 - law.laplace(1)))


@pytest.mark.parametrize("law", LAWS, ids=repr)
def test_erlang_arrivals(law):
    check(q.Erlang(2, mean=1), law, 1 + law.mean - (1 - law.laplace(4)) / 4)


def test_uniform_arrivals():
    check(q.Uniform(0, 1), q.Deterministic(1), math.e)


@pytest.mark.parametrize(
    ("gap", "service", "batches"),
    [
        (1, 1, 1),
        (0.1, 0.3, 3),
        (1 / 60, 7 / 60, 7),
        (1, math.pi, 4),
        (1e9, 1, 1),
        (1e-3, 2.5, 2500),
    ],
)
def test_a_departure_comes_before_an_arrival(gap, service, batches):
    check(q.Deterministic(gap), q.Deterministic(service), batches)


def test_a_gap_just_longer_than_every_service_never_ends_within_one():
    check(q.Empirical([5, 7]), q.Empirical([1, 6]), 1 + 1 / 4)


def enumerated(gaps, services, small):
    """Return the mean number of arrivals in a cycle. A time (a, b) stands for a + b `small`."""
    kinds, counts = np.unique(gaps, axis=0, return_counts=True)
    steps = list(zip(kinds.tolist(), (counts / len(gaps)).tolist(), strict=True))

    @functools.cache
    def within(whole, part):
        if whole + part * small <= 0:
            return 0
        return 1 + sum(chance * within(whole - a, part - b) for (a, b), chance in steps)

    return np.mean([within(*service) for service in services.tolist()])


@pytest.mark.parametrize("small", [0, math.sqrt(2), math.e / 1000])
@pytest.mark.parametrize("longest", [5, 40, 200])
def test_a_few_atoms_against_all_their_sums(small, longest):
    rng = np.random.default_rng(1)
    for _ in range(5):
        gaps, services = (rng.integers([1, 0], [top, 3], (4, 2)) for top in (longest, 30))
        laws = (q.Empirical(times @ [1, small]) for times in (gaps, services))
        check(*laws, enumerated(gaps, services, small))


@pytest.mark.parametrize("every", [10, 3000])
def test_whole_seconds_with_strays_against_all_their_sums(every):
    rng = np.random.default_rng(1)
    counts = np.ceil(rng.gamma(2, 20, (2, 3000))).astype(int)
    gaps, services = (np.column_stack([x, np.arange(3000) % every == 0]) for x in counts)
    arrivals, service = (q.Empirical(times @ [1, math.pi - 3]) for times in (gaps, services))
    result = solve(q.LossSystem(arrivals=arrivals, service=service, channels=1))
    assert "Monte Carlo" in result.method
    assert result.error <= 1e-6
    lost = 1 - 1 / enumerated(gaps, services, math.pi - 3)
    assert result.p_reject == pytest.approx(lost, abs=2 * result.error)  # eight standard errors


def test_ties_on_no_lattice():
    service = q.Empirical([0, 0.3, math.sqrt(2), math.pi])
    check(q.Deterministic(0.1), service, np.mean([1, 3, 15, 32]))


def test_batches_and_zeros_against_simulation():
    system = q.Queue(
        arrivals=q.Empirical([0, 1, 1, 3]),
        service=q.Empirical([0, 1, 2, 4]),
        waiting_places=0,
        batch={1: 0.5, 3: 0.5},
    )
    result = pickle.loads(pickle.dumps(q.solve(system)))
    assert q.simulate(system, customers=200_000, seed=1).agrees_with(result)
    assert (result.wait.sf(0), result.sojourn.sf(1), result.sojourn.quantile(0.75)) == (0, 0.5, 2)


def test_constant_gaps_and_a_heavy_service():
    # The n-th arrival is missed if the service outlasts n gaps, which sums to Riemann's zeta.
    check(q.Deterministic(10), q.Pareto(mean=3, shape=1.5), 1 + special.zeta(1.5) / 10**1.5)


@pytest.mark.parametrize("load", [0.1, 30])
def test_two_unbounded_densities(load):
    # The share of n gamma gaps in their total with a gamma service has a beta law.
    missed = special.betainc(np.arange(1, 20_000) / 10, 0.1, load / (1 + load)).sum()
    check(q.Gamma(mean=1, scv=10), q.Gamma(mean=load, scv=10), 1 + missed)


def test_gaps_on_a_lattice_and_services_near_it():
    # Gaps of 1 or 2 sixtieths: an arrival comes at the k-th with chance 2/3 + (−1/2)^k / 3.
    service = q.Empirical(np.round(np.arange(1, 400) / 60, 6))
    ticks = np.arange(1, 400)
    missed = (2 / 3 + (-0.5) ** ticks / 3) @ service.sf(ticks / 60 + 1e-9)
    check(q.Empirical([1 / 60, 2 / 60]), service, 1 + missed)


@pytest.mark.parametrize("decimals", [6, 9])
def test_two_laws_near_a_lattice(decimals):
    # Rounding moves each time by a third of the last decimal, or not at all. Only the order of the
    # sums matters, and it is the same with moves of 1/300 s, for which the equation is short.
    rng = np.random.default_rng(1)
    seconds = rng.integers(1, 20, 300), rng.integers(1, 40, 300)
    gaps, services = (300 * times + np.array([0, 1, -1])[times % 3] for times in seconds)
    renewals = np.zeros(services.max())
    renewals[0] = 1
    for time in range(1, len(renewals)):
        renewals[time] = renewals[time - gaps[gaps <= time]].sum() / len(gaps)
    served = 1 / np.cumsum(renewals)[services - 1].mean()
    arrivals, service = (q.Empirical(np.round(times / 60, decimals)) for times in seconds)
    result = q.solve(q.LossSystem(arrivals=arrivals, service=service, channels=1))
    assert result.error <= 1e-6
    assert result.p_reject == pytest.approx(1 - served, abs=result.error)

"""G^X/G/1 where the finest detail is sampled. Twice a stated error is eight standard errors."""

import math
import pickle

import numpy as np
import pytest

import qlib as q
from qlib.exact.random_walk.walk import Walk


def whole_seconds(mean, load, sizes=(3000, 3000)):
    rng = np.random.default_rng(1)
    gaps, services = (rng.gamma(2, 1, size) for size in sizes)
    services = np.ceil(services * mean / services.mean())
    return np.round(gaps * services.mean() / load / gaps.mean()), services


def queue(gaps, services, batch=None):
    return q.Queue(arrivals=q.Empirical(gaps), service=q.Empirical(services), batch=batch)


def only_sampling(monkeypatch, most):
    monkeypatch.setattr(Walk, "_ways", lambda walk: [walk._sampled])
    monkeypatch.setattr("qlib.exact._blend._MOST", most)


@pytest.mark.parametrize(
    ("mean", "load", "sizes", "batch", "parts"),
    [
        (20, 0.95, (3000, 3000), None, 40),
        (20, 0.3, (300, 30), None, 500),
        (30, 0.4, (3000, 300), {1: 0.7, 2: 0.2, 5: 0.1}, 100),
        (60, 0.3, (30, 3000), {3: 1.0}, 20),
    ],
)
def test_against_their_own_fine_lattice(monkeypatch, mean, load, sizes, batch, parts):
    gaps, services = whole_seconds(mean, load, sizes)
    gaps, services = (parts * x + np.array([0, 1, -1])[x.astype(int) % 3] for x in (gaps, services))
    gaps[::30], services[::30] = round(gaps.mean()), round(services.mean())
    system = queue(gaps, services, batch)
    exact = q.solve(system)
    times = np.concatenate([np.arange(3 * parts), parts * mean + np.arange(2 * parts), [1e5, 1e12]])
    tails = {which: exact[which].sf(times) for which in ("wait", "sojourn")}
    only_sampling(monkeypatch, 6e5)
    result = q.solve(system)
    assert exact.error < 1e-9 < result.error < 1e-5
    assert result.p_wait == pytest.approx(exact.p_wait, abs=2 * result.error)
    assert result.mean_sojourn == pytest.approx(exact.mean_sojourn, rel=2 * result.error)
    for which, tail in tails.items():
        law = result[which]
        assert law.error < np.abs(np.diff(tail[: 3 * parts])).max() / 5  # so the atoms are seen
        assert law.sf(times) == pytest.approx(tail, abs=2 * law.error)


@pytest.mark.parametrize("batch", [None, {1: 0.5, 2: 0.3, 3: 0.2}])
def test_a_few_services_are_added_to_the_wait_at_every_time(monkeypatch, batch):
    gaps, services = whole_seconds(500, 0.4, (100, 6))
    system = queue(gaps, services, batch)
    exact, times = q.solve(system), np.arange(3000)
    tails = {which: exact[which].sf(times) for which in ("wait", "sojourn")}
    only_sampling(monkeypatch, 6e5)
    monkeypatch.setattr("qlib.exact.random_walk.sampled._MOST_TIMES", 5000)
    result = q.solve(system)
    for which, tail in tails.items():
        law = result[which]
        assert "Monte Carlo" in law.method
        assert law.error < 1e-4 < np.abs(np.diff(tail)).max() / 5  # so the atoms are seen
        assert law.sf(times) == pytest.approx(tail, abs=2 * law.error)


def test_an_atom_that_is_too_rare_to_be_sampled_is_within_the_error(monkeypatch):
    only_sampling(monkeypatch, 2e6)
    # A wait of 5 takes the rare service twice, and the chance of a longer one is 2.7e-11.
    service = q.Discrete(values=[1, 12.5], probs=[1 - 3e-4, 3e-4])
    wait = q.solve(q.Queue(arrivals=q.Deterministic(10), service=service)).wait
    expected = [3e-4, 3e-4, 9e-8, 9e-8, 2.7e-11]
    assert wait.error <= 1e-6
    assert wait.sf([0, 2.499, 2.5, 4.999, 5]) == pytest.approx(expected, abs=2 * wait.error)


def filled_in(seconds):
    minutes = np.round(seconds / 60, 6)
    minutes[::100] = minutes.mean()
    return minutes


def long_ones_rescaled(seconds):
    return np.round(seconds / 60, 5).astype(np.float32).astype(float) * (
        1 + (seconds > 900) / math.e
    )


@pytest.mark.parametrize("minutes", [filled_in, long_ones_rescaled])
def test_offsets_of_two_sizes_satisfy_lindleys_equation(minutes):
    gaps, services = map(minutes, whole_seconds(300, 0.95))
    result = q.solve(queue(gaps, services))
    wait, sojourn = result.wait, result.sojourn
    assert "Monte Carlo" in result.method
    assert "Monte Carlo" in wait.method
    assert max(result.error, wait.error, sojourn.error) <= 1e-6
    assert wait.sf(0) == pytest.approx(result.p_wait, abs=2e-6)
    for time in 0, *services[:3]:  # each is in the middle of a cluster
        assert wait.sf(time + 1e-4) < wait.sf(max(time - 1e-4, 0)) - 5e-6
        assert wait.sf(time) == pytest.approx(sojourn.sf(time + gaps).mean(), abs=3e-6)


def test_a_sampled_law_is_the_same_each_time_and_its_atoms_stay_atoms(monkeypatch):
    gaps, services = whole_seconds(20, 0.8)
    system = queue(gaps, services)
    levels = np.array([0.1, 0.5, 0.9])
    exact = q.solve(system).wait.quantile(levels)
    only_sampling(monkeypatch, 2e5)
    wait = q.solve(system).wait
    assert wait.quantile(levels).tolist() == exact.tolist()
    assert pickle.loads(pickle.dumps(wait)).sf(exact).tolist() == wait.sf(exact).tolist()
    assert 0 < wait.quantile(1 - 1e-12) < math.inf


def test_simulation_agrees_and_not_with_the_whole_seconds(monkeypatch):
    whole = q.solve(queue(*(seconds := whole_seconds(5, 0.5))))
    only_sampling(monkeypatch, 6e5)
    jitter = 1e-5 * np.random.default_rng(2).random((2, 3000))  # which leaves no tie
    system = queue(*(np.array([filled_in(times) for times in seconds]) + jitter))
    result = q.solve(system)
    run = q.simulate(system, customers=2_000_000, seed=1, waits=True)
    for question in "p_wait", "mean_idle_period", q.WaitOver(3 / 60), q.SojournOver(6 / 60):
        low, high = run.interval(question)
        assert result[question] == pytest.approx(run[question], abs=1.5 * (high - low))
    low, high = run.interval("p_wait")
    assert abs(whole.p_wait - run.p_wait) > 1.5 * (high - low)

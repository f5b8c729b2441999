"""G^X/G/1 with times that just miss a lattice, or of which only some lie on one."""

import math
import pickle
import re

import numpy as np
import pytest

import qlib as q
from qlib.exact._cells import Atoms, coarsened
from qlib.exact._offsets import NearLattice
from qlib.exact.random_walk.clusters import Clusters
from qlib.exact.random_walk.walk import Walk

CONVERSIONS = {
    "three decimals": lambda seconds: np.round(seconds / 60, 3),
    "nine decimals": lambda seconds: np.round(seconds / 60, 9),
    "single precision": lambda seconds: (seconds / 60).astype(np.float32).astype(float),
    "spreadsheet dates": lambda seconds: np.diff(46_000 + np.cumsum([0, *seconds]) / 86_400) * 1440,
    "jitter": lambda seconds: seconds / 60 + 1e-7 * np.random.default_rng(2).random(len(seconds)),
}


def whole_seconds(mean, load, sizes=(3000, 3000)):
    rng = np.random.default_rng(1)
    gaps, services = (rng.gamma(2, 1, size) for size in sizes)
    services = np.ceil(services * mean / services.mean())
    return np.round(gaps * services.mean() / load / gaps.mean()), services


def queue(gaps, services, batch=None):
    return q.Queue(arrivals=q.Empirical(gaps), service=q.Empirical(services), batch=batch)


def refuse(*_):
    raise q.NoExactMethod("this way is not the one under test")


def hide_fine_lattices(monkeypatch):
    exactly = Walk._exactly
    monkeypatch.setattr(
        Walk, "_exactly", lambda walk: exactly(walk) if walk.steps.grain > 0.01 else None
    )


def assert_same(result, exact, times, exact_times):
    assert exact.error < 1e-9 < result.error <= 1e-6
    assert result.p_wait == pytest.approx(exact.p_wait, abs=result.error)
    for which in "wait", "sojourn":
        law = result[which]
        assert law.error <= 1e-6
        assert law.sf(times) == pytest.approx(exact[which].sf(exact_times), abs=law.error)


@pytest.mark.parametrize("decimals", [6, 9])
def test_only_the_order_of_the_sums_matters(decimals):
    # Rounding moves each time by a third of the last decimal, or not at all. No run of such moves
    # that matters adds up to 100 of them, so they decide the same ties on a lattice of 1/200 s.
    seconds = whole_seconds(10, 0.7)
    result = q.solve(queue(*(np.round(times / 60, decimals) for times in seconds)))
    moves = np.array([0, 1, -1])
    exact = q.solve(queue(*(200 * times + moves[times.astype(int) % 3] for times in seconds)))
    counts, thirds = (x.ravel() for x in np.meshgrid([0, 1, 2, 20, 60], np.arange(-6, 7) + 0.5))
    times = counts / 60 + thirds * 10.0**-decimals / 3
    assert_same(result, exact, times, 200 * counts + thirds)
    assert abs(result.p_wait - q.solve(queue(*seconds)).p_wait) > 1e-3


@pytest.mark.parametrize("decimals", [10, 11, 12, 13, 14])
def test_later_digits_count_as_rounding(decimals):
    seconds = whole_seconds(180, 0.95)
    gaps, services = (np.round(times / 60, decimals) for times in seconds)
    result, whole = q.solve(queue(gaps, services)), q.solve(queue(*seconds))
    assert result.p_wait == pytest.approx(whole.p_wait, abs=1e-9)
    assert result.sojourn.sf(services) == pytest.approx(whole.sojourn.sf(seconds[1]), abs=1e-9)
    assert result.wait.quantile(0.9) == pytest.approx(whole.wait.quantile(0.9) / 60, rel=1e-9)
    loss = q.LossSystem(arrivals=q.Empirical(gaps), service=q.Empirical(services), channels=1)
    exact = loss.replace(arrivals=q.Empirical(seconds[0]), service=q.Empirical(seconds[1]))
    assert q.solve(loss).p_reject == pytest.approx(q.solve(exact).p_reject, abs=1e-9)


def offset(kind, counts, rng, is_gap):
    """Return whole numbers near the multiples of 400."""
    return (
        400 * counts
        + {
            "jitter": rng.integers(0, 40, len(counts)),
            "a few": rng.integers(-15, 15, len(counts)) * (rng.random(len(counts)) < 0.2),
            "a slow clock": counts * is_gap,
            "growing": (counts // 4 + 1) * rng.integers(-1, 2, len(counts)),
        }[kind]
    )


@pytest.mark.parametrize(
    ("kind", "mean", "load", "sizes", "batch"),
    [
        ("jitter", 30, 0.7, (3000, 3000), None),
        ("jitter", 8, 0.3, (300, 30), {1: 0.5, 4: 0.5}),
        ("jitter", 5, 0.42, (300, 300), {2: 1.0}),
        ("a few", 10, 0.9, (3000, 300), None),
        ("a slow clock", 20, 0.7, (300, 300), None),
        ("growing", 20, 0.8, (30, 3000), None),
    ],
)
def test_clusters_against_their_own_fine_lattice(monkeypatch, kind, mean, load, sizes, batch):
    rng = np.random.default_rng(2)
    gaps, services = whole_seconds(mean, load, sizes)
    gaps, services = offset(kind, gaps + 1, rng, True), offset(kind, services + 1, rng, False)
    system = queue(gaps, services, batch)
    exact = q.solve(system)
    hide_fine_lattices(monkeypatch)
    monkeypatch.setattr(Walk, "_with_paths", refuse)
    monkeypatch.setattr(Walk, "_sampled", refuse)
    result = q.solve(system)
    times = np.concatenate([np.arange(900), services[0] + np.arange(-99, 99), [40_000, 1e9]])
    assert_same(result, exact, times, times)
    assert result.mean_sojourn == pytest.approx(exact.mean_sojourn, rel=result.error)
    assert result.mean_busy_period == pytest.approx(exact.mean_busy_period, rel=2e-5)
    assert result.wait.quantile(0.95) == pytest.approx(exact.wait.quantile(0.95), abs=1)


@pytest.mark.parametrize("every", [10, 20, 50, 100, 300, 1000])
def test_the_wave_of_a_far_offset_is_not_missed_between_frequencies(monkeypatch, every):
    gaps, services = (500 * times for times in whole_seconds(60, 0.3))
    gaps[::every], services[::every] = 100_469, 30_141
    system = queue(gaps, services)
    exact = q.solve(system)
    hide_fine_lattices(monkeypatch)
    times = np.add.outer([0, 10_000, 30_000, 37_000], np.arange(500)).ravel()
    assert_same(q.solve(system), exact, times, times)


def test_a_law_is_not_refused_while_a_way_with_worse_means_can_find_it(monkeypatch):
    rng = np.random.default_rng(2)
    gaps, services = whole_seconds(8, 0.7)
    system = queue(
        offset("jitter", gaps + 1, rng, True), offset("jitter", services + 1, rng, False)
    )
    times = np.arange(900)
    expected = q.solve(system).wait.sf(times)
    hide_fine_lattices(monkeypatch)
    monkeypatch.setattr(Walk, "_with_paths", refuse)
    monkeypatch.setattr(Clusters, "tail", refuse)
    monkeypatch.setattr("qlib.exact._blend._MOST", 1e5)
    result = q.solve(system)
    assert 1e-9 < 5 * result.error < result.wait.error
    assert result.wait.sf(times) == pytest.approx(expected, abs=2 * result.wait.error)


@pytest.mark.parametrize("minutes", CONVERSIONS.values(), ids=CONVERSIONS)
def test_converted_seconds_satisfy_lindleys_equation(minutes):
    gaps, services = map(minutes, whole_seconds(180, 0.95, (400, 3000)))
    result = q.solve(queue(gaps, services))
    wait, sojourn = result.wait, result.sojourn
    assert max(result.error, wait.error, sojourn.error) <= 1e-6
    assert wait.sf(0) == pytest.approx(result.p_wait, abs=wait.error)
    for time in 0, services[0]:  # both are in the middle of a cluster, which weighs 3e-4
        later = sojourn.sf(time + gaps).mean()
        assert wait.sf(time) == pytest.approx(later, abs=wait.error + sojourn.error)


def test_joined_atoms_keep_the_mass_and_mean_of_each_cell_and_the_heavy_ones():
    values = np.sort(np.random.default_rng(3).gamma(2, 3, 300_000))
    probs = np.full(len(values), 0.9 / (len(values) - 1))
    probs[1234] = 0.1
    atoms = Atoms(values, probs)
    runs = coarsened(atoms, np.rint(values))
    assert len(runs.values) < len(values) / 9
    assert runs.probs[runs.values == values[1234]].tolist() == [0.1]
    assert runs.sf(values) == pytest.approx(atoms.sf(values), abs=1 / 20_000)
    for power in 0, 1:
        joined, given = (
            np.bincount(np.rint(law.values).astype(int), law.probs * law.values**power)
            for law in (runs, atoms)
        )
        assert joined == pytest.approx(given, rel=1e-9)


def test_a_large_jittered_sample_has_the_wait_that_all_of_its_times_give(monkeypatch):
    gaps, services = map(CONVERSIONS["jitter"], whole_seconds(20, 0.95, (150_000, 200_000)))
    times = np.append(0, services[:3])  # each is in the middle of a cluster
    joined = q.solve(queue(gaps, services)).wait
    tail = joined.sf(times)
    monkeypatch.setattr("qlib.exact._cells._RUNS", 10**9)
    whole = q.solve(queue(gaps, services)).wait
    assert max(joined.error, whole.error) <= 1e-6
    assert tail == pytest.approx(whole.sf(times), abs=joined.error)


def test_between_two_clusters_the_tail_is_that_of_the_whole_seconds():
    seconds = whole_seconds(3000, 0.95)
    near, whole = q.solve(queue(*(np.round(x / 60, 8) for x in seconds))), q.solve(queue(*seconds))
    times = np.arange(0.01, 300_000, 5000)
    assert near.wait.error <= 1e-6
    assert near.wait.sf(times / 60) == pytest.approx(whole.wait.sf(times), abs=1e-6)
    assert 60 * near.mean_wait == pytest.approx(whole.mean_wait, rel=1e-6)


@pytest.mark.parametrize("name", ["single precision", "jitter"])
def test_simulation_agrees_and_not_with_the_whole_seconds(name):
    seconds = whole_seconds(3, 0.5)
    system = queue(*map(CONVERSIONS[name], seconds))
    result = pickle.loads(pickle.dumps(q.solve(system)))
    run = q.simulate(system, customers=2_000_000, seed=1, waits=True)
    for question in "p_wait", "mean_idle_period", q.WaitOver(3 / 60), q.SojournOver(6 / 60):
        low, high = run.interval(question)
        assert result[question] == pytest.approx(run[question], abs=1.5 * (high - low))
    low, high = run.interval("p_wait")
    assert abs(q.solve(queue(*seconds)).p_wait - run.p_wait) > 1.5 * (high - low)


@pytest.mark.parametrize(
    ("strays", "batch"),
    [([7777], None), ([777] * 90, None), (range(1, 9000, 37), {1: 0.9, 2: 0.1})],
)
def test_strays_against_their_own_fine_lattice(monkeypatch, strays, batch):
    seconds = whole_seconds(20, 0.6)
    system = queue(*(np.append(1000 * times, np.add(strays, times[0])) for times in seconds), batch)
    exact = q.solve(system)
    monkeypatch.setattr(Walk, "_exactly", lambda _: None)
    monkeypatch.setattr(Walk, "_with_clusters", refuse)
    monkeypatch.setattr(Walk, "_sampled", refuse)
    result = q.solve(system)
    jumps = np.argsort(np.diff(exact.wait.sf(np.arange(300_000))))[[0, 3, 30, 100, 300, 1000, 3000]]
    times = np.concatenate([jumps, jumps + 1])
    assert_same(result, exact, times, times)
    assert result.mean_sojourn == pytest.approx(exact.mean_sojourn, rel=result.error)


@pytest.mark.parametrize("missing", [1, 30])
def test_whole_seconds_with_filled_in_values_satisfy_lindleys_equation(missing):
    gaps, services = whole_seconds(180, 0.95, (300, 3000))
    gaps[: missing // 10], services[:missing] = 60 * math.e, math.pi  # π is near 355/113
    result = q.solve(queue(gaps, services))
    wait, sojourn = result.wait, result.sojourn
    assert max(result.error, wait.error, sojourn.error) <= 1e-6
    for time in 0, 20, 20 - 1e-7, 20 + math.pi, 20 + math.pi - 1e-7:
        later = sojourn.sf(time + gaps).mean()
        assert wait.sf(time) == pytest.approx(later, abs=wait.error + sojourn.error)


def test_a_far_stray_after_which_alone_anybody_waits():
    # One service in 501 strays. The waits after it fall by 16 a step, so each node weighs 1e-4.
    gaps, services = 12.0 + np.arange(20), np.append(np.tile(np.arange(1.0, 11), 50), 300 + math.e)
    result = q.solve(queue(gaps, services))
    assert result.wait.error <= 1e-6
    for time in 0, 100 + math.e, 100 + math.e - 1e-7:
        later = result.sojourn.sf(time + gaps).mean()
        assert result.wait.sf(time) == pytest.approx(later, abs=2e-6)
    assert result.wait.sf(100 + math.e - 1e-7) - result.wait.sf(100 + math.e) > 5e-5


def test_a_fine_grain_is_found_only_where_there_is_one():
    counts = np.arange(1.0, 500)

    def grain(times, step):
        law = Atoms(np.sort(times), np.full(len(times), 1 / len(times)))
        return NearLattice(law, law, step, 0).grain

    assert grain(np.round(counts / 60, 9), 1 / 60) == pytest.approx(1e-9)
    assert grain(np.append(counts, math.pi), 1) == 0


def one_stray(seconds, rng):
    return np.append(seconds[1:] + 1e-7 * rng.random(len(seconds) - 1), math.pi)


def a_third_astray(seconds, rng):
    return seconds + np.where(np.arange(len(seconds)) % 3, 1e-6, 1) * rng.random(len(seconds))


@pytest.mark.parametrize(
    ("disturbed", "cause"),
    [(one_stray, "near the multiples of 1 "), (a_third_astray, "no common lattice")],
)
def test_where_sampling_fails_too_the_refusal_has_advice_that_works(monkeypatch, disturbed, cause):
    monkeypatch.setattr("qlib.exact._blend._MOST", 10)
    rng = np.random.default_rng(1)
    samples = [disturbed(seconds, rng) for seconds in whole_seconds(30, 0.6)]
    with pytest.raises(q.NoExactMethod, match=cause) as refusal:
        q.solve(queue(*samples))
    advice = re.search(r"as in (numpy.*)", str(refusal.value))[1]
    rounded = (eval(advice, {"numpy": np, "times": times}) for times in samples)
    assert q.solve(queue(*rounded)).error <= 1e-6

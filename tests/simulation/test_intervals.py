"""Intervals cover, doubts are voiced, and `agrees_with` can fail."""

import pickle
from fractions import Fraction

import numpy as np
import pytest
from scipy import stats

import qlib as q

M, D = q.Exponential, q.Deterministic


def mm1(load, **more):
    return q.Queue(arrivals=M(rate=load), service=M(mean=1), **more)


@pytest.fixture(scope="module")
def run():
    return q.simulate(mm1(0.5), customers=400_000, seed=1, progress=False)


def test_intervals_cover_as_often_as_they_say():
    # At 80% a wrong standard error shows in far fewer seeds than at 95%.
    seeds, system = 400, mm1(0.5)
    truth = {"mean_number": 1, "mean_wait": 1, "throughput": 0.5, "mean_busy_period": 2}
    hits = dict.fromkeys(truth, 0)
    for seed in range(seeds):
        run = q.simulate(system, customers=20_000, seed=seed, confidence=0.8)
        for name, value in truth.items():
            low, high = run.interval(name)
            hits[name] += low <= value <= high
        assert run.agrees_with(truth | {"p": 0.5 ** np.arange(1, 60)})
    fewest, most = stats.binom.interval(1 - 1e-7, seeds, 0.8)
    assert all(fewest <= count <= most for count in hits.values()), hits


def test_the_standard_error_is_that_of_theory(run):
    # The time average of N in M/M/1 has the asymptotic variance 2ρ(1 + ρ)/(1 − ρ)^4.
    theory = (2 * 0.5 * 1.5 / 0.5**4 / run.horizon) ** 0.5
    low, high = stats.chi2.interval(1 - 1e-7, run.degrees_of_freedom)
    assert low < run.degrees_of_freedom * (run.stderr("mean_number") / theory) ** 2 < high


def test_intervals_nest_and_keep_their_shape(run):
    for name in run.names:
        (low, high), (lower, higher) = run.interval(name), run.interval(name, 0.999)
        assert np.shape(low) == np.shape(high) == np.shape(run.stderr(name)) == np.shape(run[name])
        assert np.all(np.diff([0 * low, lower, low, run[name], high, higher], axis=0) >= 0)


def test_an_event_never_seen_gets_an_upper_bound(engine):
    run = q.simulate(mm1(0.3, waiting_places=30), customers=10_000, seed=1, engine=engine)
    low, high = run.interval("p_reject")
    assert run.p_reject == low == 0
    assert 3 / 10_000 < high < 0.01  # at least the bound for independent trials
    assert np.all(run.interval("p")[1] > 0)
    assert run.agrees_with(0.7 * 0.3**31, "p_reject")
    assert not run.agrees_with(0.2, "p_reject")


def test_the_bound_on_an_unseen_overload_allows_for_its_length():
    # Overload is entered about once a run and then lasts for a hundred customers.
    system = mm1(0.7, overload=q.Overload(service=M(mean=1.2), enter_above=20, leave_at=3))
    exact = q.solve(system)
    runs = [q.simulate(system, customers=20_000, seed=seed) for seed in range(50)]
    unseen = [run for run in runs if run.p_overload == 0]
    assert unseen
    assert all(run.interval("p_overload")[1] > exact.p_overload for run in unseen)
    assert all(run.agrees_with(exact) for run in runs)


OVERLOAD = q.Overload(service=M(mean=0.5), enter_above=3)


@pytest.mark.parametrize(
    ("system", "name"),
    [
        (mm1(0.5), "p_reject"),
        (mm1(0.5, waiting_places=0), "mean_wait"),
        (mm1(0.5, overload=OVERLOAD), "p_blocked"),
        (mm1(0.5, overload=OVERLOAD.replace(block_input=True)), "p_no_room"),
        (mm1(0.5, waiting_places=3, overload=OVERLOAD), "switch_rate"),
        (q.RetrialQueue(sources=1, source_rate=1, retrial_rate=1, service=D(1)), "mean_orbit"),
    ],
    ids=str,
)
def test_an_impossible_event_is_exactly_zero(system, name, engine):
    run = q.simulate(system, customers=10_000, seed=1, engine=engine)
    assert run.interval(name) == (0, 0)
    assert not run.agrees_with(1e-12, name)


def test_a_busy_period_that_never_ends_is_missing():
    run = q.simulate(mm1(50, waiting_places=10), customers=500_000, seed=1)
    with pytest.raises(q.NotAvailable, match="no busy period ended"):
        run.interval("mean_busy_period")
    low, high = run.interval("utilization")
    assert low < high == 1
    assert not run.unreliable


def test_a_few_busy_periods_are_marked_without_a_warning():
    run = q.simulate(mm1(10, waiting_places=3), customers=400_000, seed=1)  # about 36 of them
    assert set(run.unreliable) == {"mean_busy_period", "mean_idle_period"}
    assert run.agrees_with(1111, "mean_busy_period")


RARE_CLASS = q.MemoryLossSystem(
    arrival_rate=1,
    channels=4,
    memory=9,
    demands=[
        q.Demand(probability=share, channels=1, volume=D(1), service=M(mean=1))
        for share in (0.999, 0.001)
    ],
)


@pytest.mark.parametrize(
    ("system", "customers", "symptom"),
    [
        (mm1(0.5), 1, "only 1 customers"),
        (mm1(0.99), 10_000, "too short"),
        (mm1(0.9), 3_000, "too short"),
        (q.LossSystem(arrivals=M(rate=2000), service=D(1), channels=3000), 10_000, "still rising"),
        (
            mm1(0.1).replace(service=q.HyperExponential(probs=[1 - 1e-9, 1e-9], means=[1, 1e9])),
            5_000,
            "to sample the tail",
        ),
        (mm1(0.001).replace(batch={500: 1}), 20_000, "to sample its batches"),
        (RARE_CLASS, 2_000, "to sample its rarest class"),
    ],
    ids=str,
)
def test_a_run_too_short_warns(system, customers, symptom, engine):
    with pytest.warns(q.ShortRunWarning, match=symptom):
        run = q.simulate(system, customers=customers, seed=1, engine=engine)
    assert symptom in run.unreliable["p"]
    assert "Not to be trusted" in repr(run)


def test_infinite_variance_warns(engine):
    system = mm1(0.5).replace(service=q.Pareto(mean=0.2, shape=1.9))
    with pytest.warns(q.SimulationWarning) as caught:
        run = q.simulate(system, customers=20_000, seed=1, engine=engine)
    assert caught[0].category is q.HeavyTailWarning
    assert caught[0].filename == __file__
    assert "infinite variance, so an interval means nothing" in run.unreliable["mean_queue"]
    assert not run.agrees_with(np.inf, "mean_queue")


def test_an_infinite_fourth_moment_spoils_only_the_means_of_an_unbounded_queue():
    system = mm1(0.5).replace(service=q.Pareto(mean=1, shape=3.5))
    with pytest.warns(q.HeavyTailWarning, match="fourth moment"):
        run = q.simulate(system, customers=200_000, seed=1)
    assert set(run.unreliable) == {"mean_number", "mean_queue", "mean_wait", "mean_sojourn"}
    assert not q.simulate(system.replace(waiting_places=5), customers=200_000, seed=1).unreliable


def test_agreement_fails_at_twenty_standard_errors(run):
    for name in set(run.names) - {"p", "p_reject"}:
        for sign in (-1, 1):
            assert run.agrees_with(run[name] + sign * 5 * run.stderr(name), name)
            assert not run.agrees_with(run[name] + sign * 20 * run.stderr(name), name)


def test_agreement_takes_results_and_p_of_any_length(run):
    exact = q.solve(mm1(0.5))
    assert run.agrees_with(exact)
    assert run.agrees_with(exact, ["p", "mean_wait"])
    assert run.agrees_with([Fraction(1, 2), Fraction(1, 4)], "p")
    assert run.agrees_with(q.simulate(mm1(0.5), customers=10_000, seed=2))
    assert not run.agrees_with(q.simulate(mm1(0.6), customers=400_000, seed=2))
    assert not run.agrees_with(q.solve(mm1(0.5, waiting_places=4)), "p")
    assert not run.agrees_with([*exact.p[:40], 0.01], "p")


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ((0.5,), TypeError, "name must say"),
        (({},), ValueError, "no characteristic"),
        ((np.nan, "mean_wait"), ValueError, "must hold numbers"),
        ((None, "mean_wait"), ValueError, "must hold numbers"),
        (("1", "mean_wait"), ValueError, "must hold numbers"),
        (([1, 1], "mean_wait"), ValueError, "shape"),
        ((0.5, "p"), ValueError, "shape"),
        ((1, "mean_orbit"), q.NotAvailable, "does not apply"),
    ],
)
def test_agreement_refuses_what_it_cannot_compare(run, arguments, error, message):
    with pytest.raises(error, match=message):
        run.agrees_with(*arguments)


def test_a_result_prints_its_intervals_and_pickles(run):
    row = next(line for line in repr(run).splitlines() if line.startswith("mean_wait")).split()
    shown = [float(row[i]) for i in (1, 2, 4)]
    assert shown == pytest.approx([run.mean_wait, *run.interval("mean_wait")], abs=0.005)
    assert "95% interval" in run._repr_markdown_()
    assert repr(pickle.loads(pickle.dumps(run))) == repr(run)

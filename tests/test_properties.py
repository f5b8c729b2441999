"""Laws of conservation, and agreement between methods, on random small queues."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import qlib as q

quick = settings(derandomize=True, database=None, deadline=None, max_examples=60)

PHASE_TYPE = [
    q.Exponential(mean=1),
    q.Erlang(2, mean=1),
    q.HyperExponential(probs=[0.8, 0.2], means=[0.5, 3]),
    q.PhaseType([0.5, 0.5], [[-2, 1], [3, -4]]),
]
GENERAL = [q.Deterministic(1), q.Uniform(0, 2), q.Gamma(mean=1, scv=2), q.Empirical([0, 1, 5])]
POISSON = PHASE_TYPE[:1]


@st.composite
def queues(draw, arrivals=PHASE_TYPE, services=PHASE_TYPE, most_channels=3):
    """Draw a stable queue with two modes, whose main mode may be unstable by itself."""
    channels = draw(st.integers(1, most_channels))
    batch = draw(st.sampled_from([{1: 1}, {2: 1}, {1: 0.25, 2: 0.75}, {1: 0.5, 4: 0.5}]))
    unit_load = channels / sum(size * chance for size, chance in batch.items())
    h1 = channels + draw(st.integers(0, 3))
    places, blocks = draw(st.none() | st.integers(0, 7)), draw(st.booleans())
    fastest = 0.9 if places is None and not blocks else 3

    def law(shapes, heaviest):
        return draw(st.sampled_from(shapes)).with_mean(unit_load * draw(st.floats(0.1, heaviest)))

    return q.Queue(
        arrivals=draw(st.sampled_from(arrivals)).with_mean(1),
        service=law(services, 2),
        channels=channels,
        waiting_places=places,
        batch=batch,
        overload=q.Overload(
            service=law(services, fastest),
            leave_at=h1,
            enter_above=h1 + draw(st.integers(0, 3)),
            block_input=blocks,
        ),
    )


solvable = queues() | queues(POISSON, GENERAL, most_channels=1)


def assert_same(first, second, names, factor=1.0):
    for name in names:
        one, other = np.ravel(first[name]), np.ravel(second[name])
        size = min(len(one), len(other))
        np.testing.assert_allclose(one[:size], other[:size] * factor, 1e-9, 1e-300, err_msg=name)


@quick
@given(solvable)
def test_probabilities_littles_law_and_flow_balance(system):
    result = q.solve(system)
    number = np.arange(len(result.p))
    close = {"rel": 1e-9, "abs": 1e-12}
    assert result.p.sum() == pytest.approx(1, **close)
    assert result.p @ number == pytest.approx(result.mean_number, **close)
    waiting = result.p @ np.maximum(number - system.channels, 0)
    assert result.mean_wait * result.throughput == pytest.approx(waiting, **close)
    offered = system.batch.mean / system.arrivals.mean
    assert result.throughput == pytest.approx(offered * (1 - result.p_reject), **close)
    assert result.p_blocked + result.p_no_room == pytest.approx(result.p_reject, **close)
    cycle = result.mean_busy_period + result.mean_idle_period
    assert result.mean_idle_period / cycle == pytest.approx(result.p[0], **close)
    if system.channels == 1:  # each mode serves at its own rate while the channel works in it
        main = (1 - result.p[0] - result.p_overload) / system.service.mean
        overload = result.p_overload / system.overload.service.mean
        assert result.throughput == pytest.approx(main + overload, **close)


@quick
@given(solvable)
def test_equal_laws_in_both_modes_give_the_plain_queue(system):
    law = system.service.with_mean(system.service.mean * min(1, 0.9 / system.load))
    plain = system.replace(service=law, overload=None)
    twin = plain.replace(overload=system.overload.replace(service=law, block_input=False))
    assert_same(q.solve(twin), q.solve(plain), plain.characteristics)


@quick
@given(queues(POISSON, most_channels=1))
def test_the_general_law_and_phase_type_solvers_agree(system):
    embedded, phases = (q.solve(system, method=name) for name in ("embedded_services", "phases"))
    assert_same(embedded, phases, system.characteristics)


@quick
@given(solvable, st.sampled_from([1e-9, 1e9]))
def test_the_unit_of_time_changes_no_probability(system, factor):
    scaled = system
    for role in system.roles:
        scaled = scaled.map_laws(role, lambda law: law.with_mean(law.mean * factor))
    before, after = q.solve(system), q.solve(scaled)
    assert_same(after, before, ["p", "p_reject", "p_overload", "mean_queue"])
    assert_same(after, before, ["mean_wait", "mean_busy_period"], factor)
    assert_same(after, before, ["throughput", "switch_rate"], 1 / factor)


def test_a_load_beyond_the_range_of_a_float_is_named():
    short, long = q.Exponential(mean=1e-200), q.Exponential(mean=1e200)
    with pytest.raises(ValueError, match=r"arrivals \(1e-200\) and service \(1e\+200\)"):
        q.solve(q.LossSystem(arrivals=short, service=long, channels=3))
    with pytest.raises(ValueError, match=r"source_rate \(1e-200\) and service"):
        q.solve(q.ClosedQueue(sources=3, source_rate=1e200, service=long))

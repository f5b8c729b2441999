"""Every way of getting a parameter wrong gets an immediate message that names it."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import qlib as q

LAW = q.Exponential(mean=1)
DEMAND = q.Demand(probability=1, channels=1, volume=LAW, service=LAW)

# For each class: valid arguments, each with the kind of value that it takes.
VALID = {
    q.Exponential: {"rate": (2, "positive")},
    q.Deterministic: {"value": (2, "positive")},
    q.Uniform: {"low": (1, "non-negative"), "high": (2, "positive")},
    q.Erlang: {"k": (2, "count"), "mean": (2, "positive")},
    q.Gamma: {"mean": (2, "positive"), "scv": (2, "positive")},
    q.LogNormal: {"mean": (2, "positive"), "scv": (2, "positive")},
    q.Weibull: {"mean": (2, "positive"), "shape": (2, "positive")},
    q.Pareto: {"mean": (2, "positive"), "shape": (2, "positive")},
    q.HyperExponential: {"probs": ([0.5, 0.5], "probs"), "means": ([1, 2], "list")},
    q.HypoExponential: {"means": ([1, 2], "list")},
    q.Discrete: {"values": ([1, 2], None), "probs": ([0.5, 0.5], "probs")},
    q.PhaseType: {"initial": ([0.5, 0.5], "probs"), "generator": ([[-1, 0], [0, -2]], "generator")},
    q.LossSystem: {
        "arrivals": (LAW, "law"),
        "service": (LAW, "law"),
        "channels": (4, "count"),
        "routing": ("all", "word"),
        "batch": ({1: 0.5, 2: 0.5}, "batch"),
    },
    q.Queue: {
        "arrivals": (LAW, "law"),
        "service": (LAW, "law"),
        "channels": (4, "count"),
        "waiting_places": (4, "size"),
        "batch": ({1: 0.5, 2: 0.5}, "batch"),
        "overload": (None, "word"),
    },
    q.ClosedQueue: {
        "sources": (4, "count"),
        "source_rate": (2, "positive"),
        "service": (LAW, "law"),
    },
    q.RetrialQueue: {
        "sources": (4, "count"),
        "source_rate": (2, "positive"),
        "retrial_rate": (2, "positive"),
        "service": (LAW, "law"),
    },
    q.MemoryLossSystem: {
        "arrival_rate": (2, "positive"),
        "channels": (4, "count"),
        "memory": (3, "limit"),
        "demands": ([DEMAND], "demands"),
    },
    q.Overload: {
        "service": (LAW, "law"),
        "enter_above": (4, "count"),
        "leave_at": (2, "count"),
        "block_input": (True, "word"),
    },
    q.Demand: {
        "probability": (1, "positive"),
        "channels": (2, "count"),
        "volume": (LAW, "law"),
        "service": (LAW, "law"),
        "time_per_volume": (2, "non-negative"),
    },
}

JUNK = st.text("0123456789.e x", max_size=4) | st.sampled_from([math.nan, 1j, object()])
NEGATIVE = st.floats(max_value=-1e-300) | st.integers(max_value=-1)
NOT_FINITE = JUNK | NEGATIVE | st.sampled_from([math.inf, 10**400, True])
NOT_POSITIVE = NOT_FINITE | st.sampled_from([0, 0.0, np.float64(0)])
FRACTION = st.floats(0.01, 100).filter(lambda x: not x.is_integer())
NOT_HALF = st.floats(0, 1).filter(lambda x: abs(x - 0.5) > 1e-6)
BAD_LAWS = [stats.norm(1, 1), stats.halfcauchy(), stats.pareto(1), stats.gamma, stats.gamma(-1)]
WRONG = {
    "positive": NOT_POSITIVE,
    "non-negative": NOT_FINITE,
    "limit": JUNK | NEGATIVE | st.just(0),
    "count": NOT_POSITIVE | FRACTION,
    "size": NOT_FINITE | FRACTION,
    "word": JUNK | st.integers(),
    "law": JUNK | st.floats() | st.integers() | st.sampled_from([*BAD_LAWS, q.Exponential]),
    "list": JUNK | st.just([]) | NOT_POSITIVE.map(lambda x: [1, x]),
    "probs": JUNK | (NOT_FINITE | NOT_HALF).map(lambda x: [0.5, x]),
    "batch": JUNK
    | st.sampled_from([{}, 2, [0.5, 0.5]])
    | (NOT_FINITE | NOT_HALF).map(lambda x: {1: 0.5, 2: x})
    | (NOT_POSITIVE | FRACTION).map(lambda x: {x: 1}),
    "generator": JUNK
    | st.sampled_from([[[-1]], [[-1, 2], [0, -1]], [[-1, 1], [1, -1]], [[-1, -1], [0, -1]]])
    | JUNK.map(lambda x: [[-1, x], [0, -1]]),
    "demands": JUNK | st.sampled_from([[], [LAW], [DEMAND] * 2, [DEMAND.replace(channels=5)]]),
}
PARAMETERS = [(kind, name) for kind in VALID for name in VALID[kind] if VALID[kind][name][1]]


def make(kind, **changes):
    return kind(**{name: value for name, (value, _) in VALID[kind].items()} | changes)


@pytest.mark.parametrize(("kind", "name"), PARAMETERS)
@settings(derandomize=True, database=None, deadline=None, max_examples=30)
@given(data=st.data())
def test_a_wrong_value_is_refused_by_name(kind, name, data):
    value = data.draw(WRONG[VALID[kind][name][1]])
    with pytest.raises((TypeError, ValueError), match=name):
        make(kind, **{name: value})


@pytest.mark.parametrize("kind", VALID)
@pytest.mark.parametrize("number", [float, np.int32, np.uint8, np.float32, np.array])
@pytest.mark.parametrize("sequence", [tuple, np.array])
def test_numpy_scalars_tuples_arrays_and_whole_floats_just_work(kind, number, sequence):
    def dress(value):
        if isinstance(value, dict):
            return {np.float64(size): np.float32(chance) for size, chance in value.items()}
        if isinstance(value, list):
            return sequence(value)
        return number(value) if type(value) is int else value

    dressed = make(kind, **{name: dress(value) for name, (value, _) in VALID[kind].items()})
    assert dressed == make(kind)
    assert hash(dressed) == hash(make(kind))
    assert repr(dressed) == repr(make(kind))


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: q.Exponential(2), "by name only, as in mean=2"),
        (lambda: q.Exponential(mean=1, rate=1), "exactly one of mean and rate"),
        (lambda: q.Queue(LAW, LAW), "by name only, as in arrivals="),
        (lambda: q.Uniform(2, 2), "low must be below high"),
        (lambda: make(q.Queue, service=3), r"Exponential\(mean=3\)"),
        (lambda: make(q.Queue, service=stats.norm(1, 1)), "negative times"),
        (lambda: make(q.Queue, service=stats.halfcauchy()), "finite mean"),
        (lambda: make(q.LossSystem, service=[LAW, 2.0]), r"service\[1\]"),
        (lambda: make(q.LossSystem, service=[LAW]), "channels is 4, but service lists 1"),
        (lambda: make(q.LossSystem, channels=None), "channels is needed"),
        (lambda: make(q.Overload, leave_at=5), "channels <= leave_at <= enter_above"),
        (lambda: make(q.Queue, overload=make(q.Overload)), "channels <= leave_at <= enter_above"),
        (lambda: make(q.ClosedQueue, overload=make(q.Overload)), "block_input"),
        (lambda: make(q.Demand, service=None, time_per_volume=0), "time_per_volume"),
        (lambda: q.solve(LAW), "system must be"),
        (lambda: q.solve(make(q.Queue), method="guess"), "method for a Queue must be one of"),
    ],
)
def test_the_message_says_what_to_do(attempt, message):
    with pytest.raises((TypeError, ValueError), match=message):
        attempt()

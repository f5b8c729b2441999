import json
import math
import pickle

import pytest

import qlib as q

LOSS = q.LossSystem(arrivals=q.Exponential(rate=1), service=q.Exponential(mean=1), channels=1)
RESULT = q.ExactResult(
    LOSS, "a coin", {"p": [0.5, 0.5], "p_reject": 0.5}, missing={"throughput": "nobody counted"}
)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("mean_orbit", "does not apply to M/M/1/0"),
        ("throughput", "nobody counted"),
        ("mean_number", "simulate estimates it"),
        ("p_rejct", "unknown; the result has p, p_reject"),
    ],
)
def test_a_characteristic_that_is_absent_says_why(name, message):
    with pytest.raises(q.NotAvailable, match=message):
        getattr(RESULT, name)
    assert not hasattr(RESULT, name)


def test_a_result_prints_as_a_table():
    assert "p_reject        0.5    share of customers lost" in str(RESULT)
    assert "| `p[1]` | 0.5 |" in RESULT._repr_markdown_()


def test_a_long_array_is_cut_short_in_print():
    assert "993 more" in str(q.Result(LOSS, "flat", {"p": [1 / 1001] * 1001}))


def test_a_result_can_be_stored_but_not_changed():
    assert json.loads(json.dumps(RESULT.to_dict())) == {"p": [0.5, 0.5], "p_reject": 0.5}
    assert pickle.loads(pickle.dumps(RESULT)).to_dict() == RESULT.to_dict()
    for result in (RESULT, pickle.loads(pickle.dumps(RESULT))):
        with pytest.raises(ValueError, match="read-only"):
            result.p[0] = 1
        with pytest.raises(AttributeError, match="read-only"):
            result.p_reject *= 100


@pytest.mark.parametrize("value", [math.nan, -1e-20])
def test_no_method_can_hand_on_nonsense(value):
    with pytest.raises(ArithmeticError, match="p_reject"):
        q.Result(LOSS, "broken", {"p_reject": value})

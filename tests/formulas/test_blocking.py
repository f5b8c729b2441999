from fractions import Fraction

import numpy as np
import pytest
from numpy.testing import assert_allclose

import qlib as q
from qlib import formulas


def blocking(rate, h1, h2, places, unit=1):
    overload = q.Overload(
        service=q.Erlang(2, mean=0.5 * unit), leave_at=h1, enter_above=h2, block_input=True
    )
    return q.Queue(
        arrivals=q.Exponential(rate=rate / unit),
        service=q.Exponential(mean=unit),
        waiting_places=places,
        overload=overload,
    )


@pytest.mark.parametrize("rate", [2**-30, 0.5, 1 - 2**-30, 1, 1 + 2**-40, 3, 2**30])
@pytest.mark.parametrize(
    ("h1", "h2", "places"), [(1, 1, 5), (3, 3, 6), (2, 5, 9), (1, 4, 5), (2, 4, 4), (2, 4, 0)]
)
def test_against_a_chain(stationary, rate, h1, h2, places):
    def moves(state):  # the phase is 0 in the main mode, and 1 or 2 in overload
        k, phase = state
        if phase == 0:
            yield (k + 1, 0), rate * (k <= places)
            yield (k - 1, int(k - 1 > h2)), int(k > 0)
        else:
            yield (k, 2) if phase == 1 else (k - 1, int(k - 1 > h1)), Fraction(4)

    chain = stationary((0, 0), moves)
    k, phase = np.transpose(list(chain))
    share = np.array(list(chain.values()))
    queue, throughput = (
        np.maximum(k - 1, 0) @ share,
        rate * share[(phase == 0) & (k <= places)].sum(),
    )
    expected = {
        "p": np.bincount(k, share),
        "p_blocked": share[phase > 0].sum(),
        "p_reject": share[(phase > 0) | (k > places)].sum(),
        "mean_queue": queue,
        "mean_number": k @ share,
        "mean_wait": queue / throughput,
        "switch_rate": share[(phase == 0) & (k > h2 + 1)].sum(),
        "mean_busy_period": share[k > 0].sum() / (rate * chain[0, 0]),
    }
    result = formulas.blocking_queue(blocking(rate, h1, h2, places))
    assert result.names == result.system.characteristics
    for name, value in expected.items():
        assert_allclose(result[name], value, rtol=1e-12, err_msg=name)


@pytest.mark.parametrize("rate", [0.01, 0.5, 1, 20])
def test_an_unbounded_queue_is_the_limit_of_long_ones(rate):
    limit, long = (formulas.blocking_queue(blocking(rate, 2, 5, m)) for m in (None, 2000))
    assert limit.tail < 1e-15
    assert_allclose(limit.p, long.p[: len(limit.p)], rtol=1e-12)
    for name in set(limit) - {"p"}:
        assert_allclose(limit[name], long[name], rtol=1e-12, atol=1e-40, err_msg=name)


def test_the_means_include_a_tail_too_long_to_list():
    rho = 1e7  # with h1 = h2 = 1, x_0 = (1 + ρ)/ρ², x_1 = 1 + 1/ρ and x_k = β^(k−2)
    result = formulas.blocking_queue(blocking(rho, 1, 1, None))
    upper = (1 + rho / 2) * (1 + rho)
    total = (1 + rho) / rho**2 + 1 + 1 / rho + upper
    assert result.tail > 0.5
    assert_allclose(result.p.sum() + result.tail, 1)
    assert_allclose(result.mean_queue, upper * (1 + rho) / total, rtol=1e-10)


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_the_unit_of_time_changes_no_probability(unit):
    scaled, plain = (formulas.blocking_queue(blocking(1, 2, 5, 9, u)) for u in (unit, 1))
    assert_allclose(scaled.p, plain.p, rtol=1e-13)


def test_it_needs_blocking():
    system = blocking(1, 2, 5, 9)
    with pytest.raises(ValueError, match="block_input"):
        formulas.blocking_queue(system.replace(overload=system.overload.replace(block_input=False)))

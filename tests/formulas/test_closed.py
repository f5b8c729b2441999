import math

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, stats

import qlib as q
from qlib import formulas


def closed(m, h1, h2, rate=0.5, main=None):
    overload = q.Overload(service=q.Exponential(rate=4), leave_at=h1, enter_above=h2)
    main = main or q.Erlang(2, mean=1)
    return q.ClosedQueue(sources=m, source_rate=rate, service=main, overload=overload)


def chain(m, h1, h2, rate=0.5):
    def moves(state):  # the phase is 1 or 2 in the main mode, and 0 in overload
        k, phase = state
        yield (k + 1, phase), (m - k) * rate
        if k and phase == 1:
            yield (k, 2), 2
        elif k:
            yield (k - 1, int(k - 1 <= (h2 if phase else h1))), 2 if phase else 4

    return moves


@pytest.mark.cases(where=lambda case: isinstance(case.system, q.ClosedQueue))
def test_reference_cases(case):
    result = formulas.potentials(case.system)
    case.check(result)
    assert result.names == case.system.characteristics


@pytest.mark.parametrize("rate", [2**-40, 0.5, 2**20])
@pytest.mark.parametrize(
    "shape", [(1, 1, 1), (2, 1, 1), (3, 1, 1), (7, 1, 5), (7, 3, 3), (7, 2, 6), (4, 2, 9)]
)
def test_against_a_chain(stationary, shape, rate):
    p = stationary((0, 1), chain(*shape, rate))
    result = formulas.potentials(closed(*shape, rate))
    assert_allclose(result.p, np.bincount([k for k, _ in p], list(p.values())), rtol=1e-13)
    assert_allclose(result.p_overload, sum(x for (_, mode), x in p.items() if not mode), rtol=1e-13)
    switches = sum(2 * x for (k, phase), x in p.items() if phase == 2 and k - 1 > shape[2])
    assert_allclose(result.switch_rate, switches, rtol=1e-13)


@pytest.mark.parametrize(
    ("law", "same"),
    [
        (q.Erlang(2, mean=1), stats.gamma(2, scale=0.5)),
        (q.Erlang(2, mean=1), q.HypoExponential(means=[0.5, 0.5])),
        (q.Exponential(mean=1), q.Weibull(mean=1, shape=1)),
        (
            q.HyperExponential(probs=[0.3, 0.7], means=[0.25, 2]),
            q.PhaseType([0.3, 0.7], [[-4, 0], [0, -0.5]]),
        ),
    ],
)
def test_one_law_described_in_two_ways(law, same):
    first, second = (formulas.potentials(closed(12, 2, 5, 0.01, g)) for g in (law, same))
    assert_allclose(first.p, second.p, rtol=1e-10)


@pytest.mark.parametrize("law", [q.Deterministic(1), q.Pareto(mean=1, shape=1.05)])
def test_two_sources_in_closed_form(law):
    # A busy period is a geometric number of services: it ends with one that sees no arrival.
    result = formulas.potentials(q.ClosedQueue(sources=2, source_rate=0.5, service=law))
    assert_allclose(result.mean_busy_period, 1 / law.laplace(0.5), rtol=1e-11)


def test_a_busy_period_beyond_floats_is_missing_and_not_infinite():
    result = formulas.potentials(
        q.ClosedQueue(sources=5, source_rate=99, service=q.Deterministic(1))
    )
    assert_allclose(result.throughput, 1)
    with pytest.raises(q.NotAvailable, match="range of a float"):
        _ = result.mean_busy_period


def test_few_digits_fail_where_more_succeed():
    system = q.ClosedQueue(sources=40, source_rate=0.1, service=q.Uniform(0, 0.5))
    exact = formulas.potentials(system).p
    errors = [
        abs(formulas.potentials_unchecked(system, digits=digits)["p"] - exact).max()
        for digits in ("float64", 50)
    ]
    assert errors[0] > 1e-6
    assert errors[1] < 1e-15
    assert mpmath.mp.dps == 15


@pytest.mark.parametrize("digits", ["double", 0, 2.5, None])
def test_bad_digits_are_named(digits):
    with pytest.raises((TypeError, ValueError), match="digits"):
        formulas.potentials_unchecked(closed(3, 1, 1), digits=digits)


def test_too_many_sources_are_refused_at_once():
    with pytest.raises(ValueError, match="200 sources"):
        formulas.potentials(closed(1000, 2, 5))


def busy_generator(m, h1, h2):
    states = [(k, phase) for k in range(1, m + 1) for phase in (1, 2, 0)]
    rates = np.zeros((len(states), len(states)))
    for i, state in enumerate(states):
        for target, rate in chain(m, h1, h2)(state):
            rates[i, i] -= rate
            if target in states:
                rates[i, states.index(target)] += rate
    return rates


@pytest.mark.parametrize("shape", [(1, 1, 1), (6, 2, 4), (6, 1, 1), (5, 2, 5)])
def test_theorem_2_is_the_resolvent_of_the_chain(shape):
    rates, points = busy_generator(*shape), [0, 1e-30, 0.3, 2 + 40j, 1e9]
    expected = [linalg.inv(s * np.eye(len(rates)) - rates)[0].sum() for s in points]
    assert_allclose(formulas.busy_period_transform(closed(*shape), points), expected, rtol=1e-12)


@pytest.mark.parametrize(("m", "tolerance"), [(6, 1e-6), (6, 1e-10), (12, 1e-6)])
def test_the_inverted_transform_is_the_time_to_absorption(m, tolerance):
    rates, times = busy_generator(m, 2, 4), [0, 0.02, 3, 200]
    survival = formulas.busy_period_survival(closed(m, 2, 4), times, tolerance=tolerance)
    assert_allclose(survival, [linalg.expm(rates * t)[0].sum() for t in times], 0, tolerance)


@pytest.mark.parametrize(
    ("law", "times"),
    [(q.Uniform(0.5, 1.5), [0.4, 0.7, 1.49, 1.6]), (q.LogNormal(mean=1, scv=2), [0.7])],
)
def test_one_source_gives_back_the_service_law(law, times):
    system = q.ClosedQueue(sources=1, source_rate=1, service=law)
    assert_allclose(
        formulas.busy_period_survival(system, times, tolerance=1e-5), law.sf(times), 0, 1e-5
    )


def test_nearly_constant_services_leave_steps_that_are_resolved():
    # Each service ends the busy period with probability f(λ); by t = 20.5 there have been 20.
    law = q.Uniform(0.98, 1.02)
    system = q.ClosedQueue(sources=2, source_rate=3, service=law)
    survival = formulas.busy_period_survival(system, [20.45, 20.55])
    assert_allclose(survival, (1 - law.laplace(3)) ** 20, 0, 1e-6)


def test_what_cannot_be_inverted_is_refused():
    system = q.ClosedQueue(sources=1, source_rate=1, service=q.Uniform(0, 1))
    with pytest.raises(ValueError, match="density"):
        formulas.busy_period_survival(system.replace(service=q.Deterministic(1)), 1)
    with pytest.raises(q.NoExactMethod, match="raise tolerance"):
        formulas.busy_period_survival(system, 1, tolerance=1e-7)
    with pytest.raises(ValueError, match="times"):
        formulas.busy_period_survival(system, [1, math.nan])
    with pytest.raises(ValueError, match="s must be"):
        formulas.busy_period_transform(system, -1)


def test_thousands_of_digits_without_a_closed_transform_are_refused():
    system = q.ClosedQueue(sources=8, source_rate=1000, service=q.Pareto(mean=1, shape=2.5))
    with pytest.raises(q.NoExactMethod, match="no closed transform; use solve"):
        q.formulas.potentials(system)

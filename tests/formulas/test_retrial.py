import numpy as np
import pytest
from numpy.testing import assert_allclose

import qlib as q
from qlib import formulas


def retrial(sources, first, again, service=None):
    service = service or q.Erlang(2, mean=1)
    return q.RetrialQueue(sources=sources, source_rate=first, retrial_rate=again, service=service)


@pytest.mark.cases(where=lambda case: isinstance(case.system, q.RetrialQueue))
def test_reference_case(case):
    result = formulas.dragieva(case.system)
    case.check(result)
    assert result.names == case.system.characteristics


@pytest.mark.parametrize("sources", [1, 2, 9])
@pytest.mark.parametrize(("first", "again"), [(0.25, 0.75), (0.5, 0.5), (2**-30, 1), (64, 2**-9)])
def test_against_a_chain(stationary, sources, first, again):
    def moves(state):
        phase, orbit = state
        if phase:
            yield (phase, orbit + 1), (sources - orbit - 1) * first
            yield ((phase + 1) % 3, orbit), 2
        else:
            yield (1, orbit), (sources - orbit) * first
            yield (1, orbit - 1), orbit * again

    p, orbit = stationary((0, 0), moves), np.arange(sources)
    joint = np.array([[p[0, n] for n in orbit], [p[1, n] + p[2, n] for n in orbit]])
    left = np.array([p[2, n] for n in orbit]) / sum(p[2, n] for n in orbit)
    rates = (sources - orbit) * first + orbit * again
    mean = left @ (1 / rates)
    result = formulas.dragieva(retrial(sources, first, again))
    assert_allclose(result.p_joint, joint, rtol=1e-13)
    assert_allclose(result.mean_orbit, joint.sum(axis=0) @ orbit, rtol=1e-13)
    assert_allclose(result.mean_idle_period, mean, rtol=1e-13)
    assert_allclose(result.var_idle_period, left @ (2 / rates**2) - mean**2, rtol=1e-13)
    assert_allclose(result.idle_period.sf(mean), left @ np.exp(-rates * mean), rtol=1e-13)


def test_fast_retrials_make_a_queue():
    law = q.LogNormal(mean=1, scv=2)
    queue = formulas.potentials(q.ClosedQueue(sources=8, source_rate=0.1, service=law))
    assert_allclose(formulas.dragieva(retrial(8, 0.1, 1e12, law)).p, queue.p, rtol=1e-9)


def test_the_digits_suffice_where_float64_fails():
    system = retrial(80, 0.01, 0.1, q.Deterministic(1))
    assert formulas.dragieva_unchecked(system, digits="float64")["p"].min() < 0
    result = formulas.dragieva(system)
    assert_allclose(result.p.sum(), 1, rtol=1e-14)
    assert_allclose(result.throughput, 0.01 * (80 - result.p @ np.arange(81)), rtol=1e-13)

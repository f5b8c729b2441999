"""Sample paths, against histories worked out by hand."""

import numpy as np
import pytest

import qlib as q

M, D = q.Exponential, q.Deterministic


def test_hysteresis_with_blocking():
    # Services take 2.5 until one starts with 3 present, at time 6. From then they take 0.75
    # and arrivals are lost, until one starts with 1 present, at time 7.5.
    overload = q.Overload(service=D(0.75), enter_above=2, leave_at=1, block_input=True)
    path = q.sample_path(q.Queue(arrivals=D(1), service=D(2.5), overload=overload), horizon=8.5)
    assert path.times.tolist() == [0, 1, 2, 3, 3.5, 4, 5, 6, 6.75, 7, 7.5, 8, 8.5]
    assert path.number.tolist() == [0, 1, 2, 3, 2, 3, 4, 3, 2, 2, 1, 2, 2]
    assert path.times[path.overloaded].tolist() == [6, 6.75, 7]
    assert path.times[path.lost == 1].tolist() == [6, 7]
    assert path.busy.tolist() == [0] + [1] * 12


def test_a_batch_is_admitted_in_part():
    system = q.LossSystem(arrivals=D(1), service=D(1.5), channels=4, batch={3: 1})
    path = q.sample_path(system, customers=9)
    assert path.times.tolist() == [0, 1, 2, 2.5, 3]
    assert path.busy.tolist() == path.number.tolist() == [0, 3, 4, 1, 4]
    assert path.lost.tolist() == [0, 0, 2, 0, 0]


def test_an_unstable_queue_grows_at_the_difference_of_the_rates():
    path = q.sample_path(q.Queue(arrivals=M(rate=2), service=M(rate=1)), horizon=2000, seed=1)
    assert path.number[-1] == pytest.approx(2000, abs=6 * (3 * 2000) ** 0.5)


def test_every_system_has_a_path_that_its_seed_repeats(case):
    path = q.sample_path(case.system, customers=50)
    again = q.sample_path(case.system, customers=50, seed=path.seed)
    assert again.times.tolist() == path.times.tolist()
    assert np.all(np.diff(path.times) > 0)
    assert 0 < path.busy.max() <= case.system.channels


def test_a_path_needs_a_length():
    with pytest.raises(TypeError, match="horizon or customers"):
        q.sample_path(q.Queue(arrivals=M(rate=2), service=M(rate=1)))

import pickle

import pandas
import pytest

import qlib as q

M, D, G = q.Exponential(mean=1), q.Deterministic(1), q.Uniform(0, 2)
PAIRS = {1: 0.25, 2: 0.75}


@pytest.mark.parametrize(
    ("system", "notation"),
    [
        (q.LossSystem(arrivals=M, service=G, channels=3), "M/G/3/0"),
        (q.LossSystem(arrivals=M, service=[G, M], batch=PAIRS), "M^X_{1/2(free)}/G_1,M/2/0"),
        (q.LossSystem(arrivals=M, service=M, channels=3, routing="all"), "M_{1/3}/M/3/0"),
        (
            q.LossSystem(arrivals=D, service=[G, M, D] * 2, routing="ordered"),
            "D/G_1,...,G_{6}/6/0",
        ),
        (q.Queue(arrivals=G, service=D, channels=2, waiting_places=5), "G/D/2/5"),
        (
            q.Queue(
                arrivals=M,
                service=M,
                overload=q.Overload(service=G, enter_above=5, leave_at=2, block_input=True),
            ),
            "M_{2,5}/M(2,5),G~(2,5)/1",
        ),
    ],
)
def test_kendall_notation(system, notation):
    assert str(system) == notation
    assert notation in repr(system)


def test_systems_are_immutable_values(case):
    assert pickle.loads(pickle.dumps(case.system)) == case.system == case.system.replace()
    with pytest.raises(AttributeError):
        case.system.channels = 2


def test_swapping_every_role_reaches_every_law(case):
    swapped = case.system
    for role in swapped.roles:
        swapped = swapped.map_laws(role, lambda law: q.Deterministic(2 * law.mean))
    assert swapped.laws == tuple(q.Deterministic(2 * law.mean) for law in case.system.laws)


@pytest.mark.parametrize(
    ("changes", "load"),
    [
        ({}, 1),
        ({"arrivals": q.Exponential(rate=49), "service": q.Exponential(mean=1 / 49)}, 1),
        ({"batch": {3: 1}, "channels": 2}, 1.5),
        ({"service": D.with_mean(0.1), "overload": q.Overload(service=D, enter_above=2)}, 1),
    ],
)
def test_an_unstable_queue_reports_its_load(changes, load):
    with pytest.raises(q.UnstableSystem, match=f"is {load:g},") as caught:
        q.solve(q.Queue(arrivals=M, service=M).replace(**changes))
    assert pickle.loads(pickle.dumps(caught.value)).load == pytest.approx(load)


@pytest.mark.parametrize(
    "changes",
    [
        {"waiting_places": 3},
        {"overload": q.Overload(service=D.with_mean(0.5), enter_above=2)},
        {"overload": q.Overload(service=D.with_mean(9), enter_above=2, block_input=True)},
    ],
)
def test_room_a_fast_mode_or_blocking_makes_any_load_stable(changes):
    system = q.Queue(arrivals=M, service=M.with_mean(5), **changes)
    assert q.solve(system).p.sum() == pytest.approx(1)


def test_times_measured_in_different_units_are_refused():
    seconds, minutes = q.Empirical([30, 90], unit="s"), q.Empirical([0.2, 0.4], unit="minutes")
    with pytest.raises(ValueError, match="service in 'min' and arrivals in 's'"):
        q.Queue(arrivals=seconds, service=minutes)
    with pytest.raises(ValueError, match="one unit"):
        q.LossSystem(arrivals=M, service=[seconds, q.fit_phase_type(minutes)])
    assert q.Queue(arrivals=seconds, service=minutes.with_mean(18)).load == pytest.approx(0.3)
    assert q.Queue(arrivals=minutes, service=minutes, channels=2).load == 0.5


def test_batch_sizes_may_be_counted_by_pandas():
    shares = pandas.Series([2, 1, 2, 2]).value_counts(normalize=True)
    assert q.Queue(arrivals=M, service=G, batch=shares).batch == PAIRS


@pytest.mark.parametrize(
    ("make", "advice"),
    [
        (lambda: q.Erlang(3, 1.5), "as in mean=1.5"),
        (lambda: q.Queue(arrivals=M, service=[1.5, 2.5]), "Empirical"),
        (lambda: q.Queue(arrivals=M, service=[M, G]), "only the service of a LossSystem"),
    ],
)
def test_a_first_mistake_is_told_what_to_write(make, advice):
    with pytest.raises(TypeError, match=advice):
        make()

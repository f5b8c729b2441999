"""The chain of service starts against two chains that are built here from the rules alone."""

import math
from collections import defaultdict

import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import qlib as q


def check(system, expected):
    result = q.solve(system, method="embedded_services")
    for name in set(system.characteristics) & set(expected):
        value = np.array(expected[name], dtype=float)
        assert_allclose(result[name], value, rtol=1e-9, atol=1e-280, err_msg=name)


def capacity(system):
    return system.capacity if isinstance(system, q.Queue) else system.sources


def mode_at_start(system, n, overloaded):
    overload = getattr(system, "overload", None)
    return overload is not None and n > (overload.h1 if overloaded else overload.h2)


def law_of(system, overloaded):
    return system.overload.service if overloaded else system.service


def blocked(system, overloaded):
    return overloaded and system.overload.block_input


def arrivals(system, n, overloaded):
    """Return the rate of arrivals that take the number in the system from n to each level."""
    rates = defaultdict(float)
    if n < capacity(system) and not blocked(system, overloaded):
        if isinstance(system, q.Queue):
            for size, chance in system.batch.items():
                rates[min(n + size, system.capacity)] += chance / system.arrivals.mean
        else:
            rates[n + 1] = (system.sources - n) * system.source_rate
    return rates


def stationary(rates):
    """Solve a chain {state: {state: rate}} by Grassmann, Taksar and Heyman's elimination."""
    states, sources = sorted(rates), defaultdict(set)
    for state in states:
        rates[state].pop(state, None)
        for target in rates[state]:
            sources[target].add(state)
    shares = {}
    for state in states[:0:-1]:
        row = rates[state]
        total = mp.fsum(row.values())
        shares[state] = {s: rates[s].pop(state) / total for s in sources[state] if s < state}
        for source, share in shares[state].items():
            for target in row.keys() - {source}:
                rates[source][target] = rates[source].get(target, 0) + share * row[target]
                sources[target].add(source)
    weights = {states[0]: mp.mpf(1)}
    for state in states[1:]:
        weights[state] = mp.fsum(weights[s] * share for s, share in shares[state].items())
    return weights


def explore(start, steps):
    rates, unseen = {}, [start]
    while unseen:
        if (state := unseen.pop()) not in rates:
            rates[state] = {target: rate for target, rate in steps(state).items() if rate}
            unseen += rates[state]
    return rates


def characteristics(system, times, served, switches):
    """Work from the time in each (number, overloaded, serving), and counts over that time."""
    top, total = capacity(system), mp.fsum(times.values())
    p, joint, sums = [0] * (top + 1), np.zeros((2, top + 1)), defaultdict(int)
    for (n, overloaded, serving), time in times.items():
        share = time / total
        p[n] += share
        joint[int(serving), n - serving] += float(share)
        sums["mean_queue"] += (n - serving) * share
        sums["mean_number"] += n * share
        sums["utilization"] += serving * share
        sums["p_overload"] += overloaded * share
        if isinstance(system, q.Queue):
            lost = sum(max(n + size - top, 0) * chance for size, chance in system.batch.items())
            sums["p_blocked"] += share * blocked(system, overloaded)
            sums["p_no_room"] += (
                share * lost / system.batch.mean * (1 - blocked(system, overloaded))
            )
    if isinstance(system, q.RetrialQueue):
        sums["mean_idle_period"] = (1 - sums["utilization"]) * total / served
    elif (busy := sums["utilization"] / p[0] / sum(arrivals(system, 0, False).values())) < 1e300:
        sums["mean_busy_period"] = busy
    return {
        **sums,
        "p": p,
        "p_joint": joint[:, :-1],
        "p_reject": sums["p_blocked"] + sums["p_no_room"],
        "mean_orbit": sums["mean_queue"],
        "mean_wait": sums["mean_queue"] * total / served,
        "throughput": served / total,
        "switch_rate": switches / total,
    }


def next_starts(system, n, overloaded):
    """Return the mean pause after a departure that leaves n, and the law of the next start."""
    rates = arrivals(system, n, False)
    if isinstance(system, q.RetrialQueue):
        rates[n] = n * system.retrial_rate
    elif n:
        return 0, {(n, mode_at_start(system, n, overloaded)): 1}
    total = mp.fsum(rates.values())
    return 1 / total, {(k, mode_at_start(system, k, False)): r / total for k, r in rates.items()}


def by_dense_chain(system):
    """Solve for uniform laws by matrix exponentials, in enough digits to survive cancellation."""
    size = capacity(system) + 1
    ends, stays = {}, {}
    for overloaded in {False, getattr(system, "overload", None) is not None}:
        # The exponential of [[Q, I, 0], [0, 0, I], [0, 0, 0]] x holds two integrals of exp(Qx).
        block = mp.zeros(3 * size)
        for n in range(size):
            block[n, size + n] = block[size + n, 2 * size + n] = 1
            for target, rate in arrivals(system, n, overloaded).items():
                block[n, target] += rate
                block[n, n] -= rate
        low, high = law_of(system, overloaded).support
        mean = (mp.expm(block * high) - mp.expm(block * low)) / (mp.mpf(high) - low)
        ends[overloaded], stays[overloaded] = mean[:size, size : 2 * size], mean[:size, 2 * size :]

    def steps(state):
        n, overloaded = state
        row = defaultdict(int)
        for k in range(n, size):
            for target, chance in next_starts(system, k - 1, overloaded)[1].items():
                row[target] += ends[overloaded][n, k] * chance
        return row

    starts, times, switches = stationary(explore((1, False), steps)), defaultdict(int), 0
    for (n, overloaded), weight in starts.items():
        for k in range(n, size):
            pause = next_starts(system, k - 1, overloaded)[0]
            times[k, overloaded, True] += weight * stays[overloaded][n, k]
            times[k - 1, False, False] += weight * ends[overloaded][n, k] * pause
        if not overloaded:
            switches += weight * mp.fsum(c for (_, to), c in steps((n, False)).items() if to)
    return characteristics(system, times, mp.fsum(starts.values()), switches)


def by_phases(system):
    """Solve for Erlang laws on (number, overloaded, phases left), with no bound on exponents."""

    def start(n, overloaded):
        overloaded = mode_at_start(system, n, overloaded)
        return n, overloaded, law_of(system, overloaded).phases

    def speed(overloaded):
        return law_of(system, overloaded).phases / law_of(system, overloaded).mean

    def steps(state):
        n, overloaded, left = state
        rates = arrivals(system, n, overloaded)
        if not left:
            retry = {start(n, False): n * system.retrial_rate} if n else {}
            return {start(k, False): rate for k, rate in rates.items()} | retry
        if left > 1:
            after = n, overloaded, left - 1
        elif n == 1 or isinstance(system, q.RetrialQueue):
            after = n - 1, False, 0
        else:
            after = start(n - 1, overloaded)
        return {(k, overloaded, left): r for k, r in rates.items()} | {after: speed(overloaded)}

    times, served, switches = defaultdict(int), 0, 0
    for state, weight in stationary(explore((0, False, 0), steps)).items():
        n, overloaded, left = state
        times[n, overloaded, left > 0] += weight
        served += weight * speed(overloaded) * (left == 1)
        if not overloaded:
            switches += weight * sum(rate for to, rate in steps(state).items() if to[1])
    return characteristics(system, times, served, switches)


def queue(rate, service, places, batch, overload):
    source = q.Exponential(rate=rate)
    return q.Queue(
        arrivals=source, service=service, waiting_places=places, batch=batch, overload=overload
    )


def overload(law, h1, h2, blocks=False):
    return q.Overload(service=law, leave_at=h1, enter_above=h2, block_input=blocks)


def small_systems(rate):
    slow, fast = q.Uniform(0.5, 1.5), q.Uniform(0, 0.5)
    yield queue(rate, slow, 4, {1: 0.25, 2: 0.5, 9: 0.25}, overload(fast, 1, 3))
    yield queue(rate, slow, 4, {2: 1}, overload(fast, 2, 3, blocks=True))
    yield q.ClosedQueue(sources=5, source_rate=rate, service=slow, overload=overload(fast, 1, 3))
    yield q.RetrialQueue(sources=4, source_rate=rate, retrial_rate=0.7, service=slow)


@pytest.mark.parametrize("system", [s for r in (1e-8, 0.5, 60) for s in small_systems(r)], ids=str)
def test_uniform_laws_against_a_dense_chain(system):
    with mp.workdps(150):
        check(system, by_dense_chain(system))


@pytest.mark.parametrize("rate", [1e-3, 0.7, 1000])
@pytest.mark.parametrize("top", [1, 2, 3, 5])
def test_every_pair_of_thresholds_up_to_beyond_the_capacity(top, rate):
    slow, fast = q.Erlang(2, mean=1), q.Erlang(3, mean=0.4)
    check(
        system := q.RetrialQueue(sources=top, source_rate=rate, retrial_rate=2, service=slow),
        by_phases(system),
    )
    for h2 in range(1, top + 2):
        for h1 in range(1, h2 + 1):
            modes = overload(fast, h1, h2)
            for system in [
                queue(rate, slow, top - 1, None, modes),
                queue(rate, slow, top - 1, {1: 0.6, 2: 0.3, 7: 0.1}, modes),
                queue(rate, slow, top - 1, {3: 1}, modes.replace(block_input=True)),
                q.ClosedQueue(sources=top, source_rate=rate, service=slow, overload=modes),
            ]:
                check(system, by_phases(system))


def large_systems():
    def e2(mean):
        return q.Erlang(2, mean=mean)

    batch = {1: 0.5, 3: 0.5}
    yield queue(0.5, e2(1), 5000, batch, overload(e2(1), 1500, 3500))
    yield queue(0.5, e2(1000), 5000, batch, overload(e2(0.9), 10, 4000))
    yield queue(0.5, e2(1.2), 5000, batch, overload(e2(3), 100, 4990, blocks=True))
    # Both modes trap the system: about 1e-750 of the time is spent near the threshold.
    yield queue(1, q.Exponential(mean=0.5), 5000, None, overload(q.Exponential(mean=2), 2500, 2500))
    for load in (0.1, 1, 2.2, 1e4):
        sources = {"sources": 1000, "source_rate": load / 1000, "service": e2(1)}
        yield q.ClosedQueue(**sources, overload=overload(e2(0.5), 20, 520))
        yield q.RetrialQueue(**sources, retrial_rate=math.sqrt(load) / 10)


@pytest.mark.parametrize("system", list(large_systems()), ids=str)
def test_large_systems_against_the_chain_of_phases(system):
    with mp.workdps(25):
        check(system, by_phases(system))

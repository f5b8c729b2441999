"""The yardstick: SimPy models as one would write them for a single question.

They keep one statistic each and give no interval, which only makes them faster.
"""

import random
from collections.abc import Generator
from typing import Any

import simpy

Process = Generator[simpy.Event, Any, None]


def loss(customers: int) -> float:
    """Return the share of customers lost by M/M/4/0 at an offered load of 5."""
    env, rng = simpy.Environment(), random.Random(1)
    channels = simpy.Resource(env, capacity=4)
    lost = 0

    def customer() -> Process:
        with channels.request() as request:
            yield request
            yield env.timeout(rng.expovariate(0.4))

    def source() -> Process:
        nonlocal lost
        for _ in range(customers):
            yield env.timeout(rng.expovariate(2))
            if channels.count == channels.capacity:
                lost += 1
            else:
                env.process(customer())

    env.run(env.process(source()))
    return lost / customers


def queue(customers: int) -> float:
    """Return the mean wait in M/G/1 at load 0.8, with uniform service."""
    env, rng = simpy.Environment(), random.Random(1)
    channel = simpy.Resource(env)
    waits = []

    def customer() -> Process:
        arrived = env.now
        with channel.request() as request:
            yield request
            waits.append(env.now - arrived)
            yield env.timeout(rng.uniform(0, 1.6))

    def source() -> Process:
        for _ in range(customers):
            yield env.timeout(rng.expovariate(1))
            env.process(customer())

    env.run(env.process(source()))
    return sum(waits) / len(waits)


def hysteresis(customers: int) -> float:
    """Return the mean wait in a queue with batches of 1 or 2, and thresholds at 2 and 5."""
    env, rng = simpy.Environment(), random.Random(1)
    channel = simpy.Resource(env)
    waits = []
    number, overloaded = 0, False

    def customer() -> Process:
        nonlocal number, overloaded
        arrived = env.now
        with channel.request() as request:
            yield request
            waits.append(env.now - arrived)
            overloaded = number > (2 if overloaded else 5)
            yield env.timeout(rng.uniform(0, 0.6) if overloaded else rng.uniform(0, 1.2))
            number -= 1

    def source() -> Process:
        nonlocal number
        arrived = 0
        while arrived < customers:
            yield env.timeout(rng.expovariate(1))
            for _ in range(1 if rng.random() < 0.25 else 2):
                number += 1
                arrived += 1
                env.process(customer())

    env.run(env.process(source()))
    return sum(waits) / len(waits)

"""A small chain solver of the tests' own, so that no formula is judged by library code."""

from fractions import Fraction

import pytest


def stationary(start, moves):
    """Solve the chain reached from `start` exactly; moves(state) yields (state, rate)."""
    rates, waiting = {}, [start]
    while waiting:
        state = waiting.pop()
        if state in rates:
            continue
        rates[state] = {}
        for target, rate in moves(state):
            if rate and target != state:
                rates[state][target] = rates[state].get(target, 0) + Fraction(rate)
                waiting.append(target)
    states, entries = list(rates), {}
    for state in reversed(states[1:]):  # remove one state at a time, passing its flows on
        out = rates.pop(state)
        total = sum(out.values())
        entries[state] = {s: row.pop(state) / total for s, row in rates.items() if state in row}
        for source, share in entries[state].items():
            for target, rate in out.items():
                if target != source:
                    rates[source][target] = rates[source].get(target, 0) + share * rate
    weights = {start: Fraction(1)}
    for state in states[1:]:
        weights[state] = sum(weights[source] * share for source, share in entries[state].items())
    total = sum(weights.values())
    return {state: float(weight / total) for state, weight in weights.items()}


@pytest.fixture(name="stationary")
def stationary_fixture():
    return stationary

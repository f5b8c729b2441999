"""The method of phases against reference values and closed forms."""

import pytest

import qlib as q


def solve(system):
    return q.solve(system, method="phases")


def has_phases(case):
    system = case.system
    return isinstance(system, q.LossSystem | q.Queue) and all(law.phases for law in system.laws)


@pytest.mark.cases(where=has_phases)
def test_reference_cases(case):
    result = solve(case.system)
    case.check(result)
    assert result.names == case.system.characteristics
    assert not result.from_means

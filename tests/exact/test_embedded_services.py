import pytest

import qlib as q


def applies(case):
    system = case.system
    if isinstance(system, q.Queue):
        return system.channels == 1 and system.arrivals.is_exponential
    return isinstance(system, q.ClosedQueue | q.RetrialQueue)


@pytest.mark.cases(where=applies)
def test_reference_cases(case):
    case.check(q.solve(case.system, method="embedded_services"))

import numpy as np
import pytest

import qlib as q


def system(channels, rate, batch, routing):
    return q.LossSystem(
        arrivals=q.Exponential(rate=rate),
        service=q.Exponential(mean=2),
        channels=channels,
        batch=batch,
        routing=routing,
    )


def chain_on_subsets(n, rate, batch, routing):
    """Return p and the utilizations from the dense chain on the sets of busy channels."""
    busy = np.arange(2**n)[:, None] >> np.arange(n) & 1
    customer, rates = np.zeros((2**n, 2**n)), np.zeros((2**n, 2**n))
    for state in range(2**n):
        free = list(np.flatnonzero(busy[state] == 0))
        picks = {"all": range(n), "free": free or [0], "ordered": free[:1] or [0]}[routing]
        for channel in picks:
            customer[state, state | 1 << channel] += 1 / len(picks)
        for channel in np.flatnonzero(busy[state]):
            rates[state, state ^ 1 << channel] = 0.5
    for size, chance in batch.items():
        rates += rate * chance * np.linalg.matrix_power(customer, size)
    rates -= np.diag(rates.sum(axis=1))
    rates[:, 0] = 1
    weights = np.linalg.solve(rates.T, np.eye(2**n)[0])
    return np.bincount(busy.sum(axis=1), weights), weights @ busy


@pytest.mark.parametrize("routing", ["free", "all", "ordered"])
@pytest.mark.parametrize("batch", [{1: 1}, {1: 0.25, 2: 0.75}, {3: 0.5, 9: 0.5}, {5: 1}])
@pytest.mark.parametrize("n", [1, 5])
def test_against_the_chain_on_subsets(n, batch, routing):
    model = system(n, 0.7, batch, routing)
    result = q.solve(model, method="busy_count")
    p, utilization = chain_on_subsets(n, 0.7, batch, routing)
    np.testing.assert_allclose(result.p, p, rtol=1e-11)
    np.testing.assert_allclose(result.utilization, utilization, rtol=1e-11)
    served = utilization.sum() / 2 / (0.7 * model.batch.mean)
    np.testing.assert_allclose(result.p_reject, 1 - served, rtol=1e-11)
    np.testing.assert_allclose(result.mean_busy_period, (1 / p[0] - 1) / 0.7, rtol=1e-11)
    assert result.names == model.characteristics


def test_erlang_b_keeps_its_digits():
    result = q.solve(system(100_000, 47_500, None, "free"), method="busy_count")
    np.testing.assert_allclose(result.p_reject, 8.58713133e-60, rtol=1e-9)


@pytest.mark.parametrize("rate", [1e-9, 1000, 1e9])
def test_each_of_many_channels_is_a_loss_system_of_its_own(rate):
    n, batch = 5000, {1: 0.5, 20: 0.5}
    load = 2 * rate * sum(-chance * np.expm1(x * np.log1p(-1 / n)) for x, chance in batch.items())
    result = q.solve(system(n, rate, batch, "all"), method="busy_count")
    np.testing.assert_allclose(result.utilization, load / (1 + load), rtol=1e-11)


def test_many_ordered_channels_conserve_flow():
    result = q.solve(system(5000, 250, {1: 0.5, 20: 0.5}, "ordered"), method="busy_count")
    carried = 500 * 10.5 * (1 - result.p_reject)
    np.testing.assert_allclose([result.utilization.sum(), result.mean_number], carried, rtol=1e-11)


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"arrivals": q.Erlang(2, mean=1)}, "Poisson"),
        ({"service": q.Erlang(2, mean=1)}, "exponential"),
        ({"channels": 10**9}, "over the limit"),
        ({"batch": {10**9: 1}}, "over the limit"),
    ],
)
def test_refusals(changes, reason):
    with pytest.raises(q.NoExactMethod, match=reason):
        q.solve(system(3, 1, None, "all").replace(**changes), method="busy_count")

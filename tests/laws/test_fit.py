import pytest
from scipy import stats

import qlib as q


@pytest.mark.parametrize(
    ("law", "phases", "matched"),
    [
        (q.Uniform(0, 2), 3, 2),
        (q.Gamma(mean=33, scv=0.285), 4, 2),
        (q.Gamma(mean=1e-9, scv=0.99), 2, 2),
        (q.Exponential(mean=3), 1, 2),
        (q.LogNormal(mean=2, scv=4), 2, 3),
        (q.Pareto(mean=2, shape=2.2), 2, 2),  # no third moment
        (q.Empirical([0, 0, 0, 4]), 2, 2),  # a third moment that no such mixture has
        (q.Deterministic(2), 20, 1),
    ],
)
def test_the_fit_has_the_moments_that_it_claims(law, phases, matched):
    fit = q.fit_phase_type(law)
    assert (fit.phases, fit.moments_matched) == (phases, matched)
    for order in range(1, matched + 1):
        assert fit.moment(order) == pytest.approx(law.moment(order), rel=1e-9, abs=0)


@pytest.mark.parametrize(
    "law", [q.Erlang(7, mean=2), q.HyperExponential(probs=[0.9, 0.1], means=[1, 30])]
)
def test_a_law_of_the_fitted_family_is_recovered(law):
    assert q.fit_phase_type(law).cdf_gap < 1e-9


def test_the_gap_to_measurements_is_the_kolmogorov_statistic():
    samples = q.Weibull(mean=5, shape=2).sample(300, seed=1)
    fit = q.fit_phase_type(q.Empirical(samples))
    assert fit.cdf_gap == pytest.approx(stats.kstest(samples, fit.cdf).statistic)


def test_a_fit_is_never_made_unasked_and_is_labelled():
    system = q.Queue(arrivals=q.Exponential(rate=1), service=q.Uniform(0, 2), channels=2)
    with pytest.raises(q.NoExactMethod):
        q.solve(system)
    fit = q.fit_phase_type(q.Uniform(0, 4)).with_mean(1)
    assert "approximation" in repr(fit)
    assert "approximation" in q.solve(system.replace(service=fit)).method


def test_infinite_variance_is_refused():
    with pytest.raises(ValueError, match="finite variance"):
        q.fit_phase_type(q.Pareto(mean=1, shape=1.5))

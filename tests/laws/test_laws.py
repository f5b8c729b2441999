import copy
import math
import pickle

import mpmath
import numpy as np
import pytest
from scipy import special, stats

import qlib as q

LAWS = [
    q.Exponential(rate=2),
    q.Deterministic(2),
    q.Uniform(3, 5),
    q.Uniform(0, 0.5),
    q.Erlang(3, mean=2),
    q.Erlang(2000, mean=2),
    q.Gamma(mean=0.3, scv=2),
    q.Gamma(mean=1, scv=50),
    q.HyperExponential(probs=[0.9, 0.1], means=[0.01, 30]),
    q.HypoExponential(means=[1, 1, 1e-4]),
    q.PhaseType([0.5, 0.5], [[-2, 1], [3, -4]]),
    q.LogNormal(mean=2, scv=3),
    q.Weibull(mean=2, shape=0.5),
    q.Weibull(mean=2, shape=8),
    q.Pareto(mean=1, shape=4.5),
    q.Empirical([0, 1, 1, 2.5, 7]),
    q.Discrete(values=[1, 4], probs=[0.8, 0.2]),
    q.as_law(stats.triang(0.3, loc=1, scale=2)),
    q.as_law(stats.beta(0.5, 0.5)),
    q.as_law(stats.expon(loc=1)),
    q.as_law(stats.truncnorm(-1, np.inf, loc=1)),
    q.as_law(stats.rv_histogram(([3, 0, 1], [0.1, 0.77, 1.3, 4.1]), density=False)),
    q.as_law(stats.poisson(3)),
]
every_law = pytest.mark.parametrize("law", LAWS, ids=lambda law: repr(law)[:40])


@every_law
def test_quadrature_recovers_the_closed_form_moments(law):
    rule = law.quadrature()
    for order in (1, 2, 3):
        assert rule.weights @ rule.points**order == pytest.approx(law.moment(order), rel=1e-10)
    assert law.moment(1) == pytest.approx(law.mean, rel=1e-12)
    assert law.moment(2) == pytest.approx(law.variance + law.mean**2, rel=1e-12)
    rule = law.quadrature(survival=True)
    assert rule.weights.sum() == pytest.approx(law.mean, rel=1e-11)
    assert 2 * rule.weights @ rule.points == pytest.approx(law.moment(2), rel=1e-10)


@every_law
@pytest.mark.parametrize("s", [0.7, 40, 1 + 3j])
def test_transform_agrees_with_the_integral_of_the_survival_function(law, s):
    rule = law.quadrature(abs(s), 60, survival=True, cuts=np.arange(60))
    by_parts = 1 - s * (rule.weights @ np.exp(-s * rule.points))
    assert law.laplace(s) == pytest.approx(by_parts, abs=1e-11)
    assert law.laplace(0) == pytest.approx(1)


@every_law
def test_samples_follow_the_cdf(law):
    size = 40_000
    values = law.sample(size, seed=1)
    points = np.quantile(values, np.linspace(0.02, 0.98, 25))
    seen = np.searchsorted(np.sort(values), points, side="right") / size
    # Dvoretzky-Kiefer-Wolfowitz: a correct sampler exceeds this with probability below 1e-9.
    assert np.abs(seen - law.cdf(points)).max() < math.sqrt(math.log(2e9) / (2 * size))
    np.testing.assert_allclose(law.cdf(points) + law.sf(points), 1, rtol=1e-12)
    assert np.array_equal(values, law.sample(size, seed=1))


@every_law
@pytest.mark.parametrize("factor", [1e-9, 1e9])
def test_rescaling_keeps_the_shape(law, factor):
    scaled = law.with_mean(law.mean * factor)
    assert scaled.mean == pytest.approx(law.mean * factor, rel=1e-12)
    assert scaled.scv == pytest.approx(law.scv, rel=1e-10)
    assert scaled.laplace(1.3 / factor) == pytest.approx(law.laplace(1.3), rel=1e-10)


@every_law
def test_laws_are_immutable_values(law):
    with pytest.raises(AttributeError, match="immutable"):
        law.mean = 1
    assert pickle.loads(pickle.dumps(law)).laplace(1) == law.laplace(1)
    assert (law.cdf(-1), law.cdf(math.inf), law.sf(-1)) == (0, 1, 1)


@pytest.mark.parametrize("shape", [0.3, 1, 4, 150.5])
def test_tiny_poisson_mixtures_keep_their_relative_accuracy(shape):
    rate, counts = 3.0, np.arange(0, 200, 7)
    rule = q.Gamma(mean=1, scv=1 / shape).quadrature(rate, 500)
    kernel = stats.poisson.logpmf(counts[:, None], rate * rule.points)
    mixture = special.logsumexp(kernel + rule.log_weights, axis=1)
    negative_binomial = stats.nbinom.logpmf(counts, shape, shape / (shape + rate))
    np.testing.assert_allclose(mixture, negative_binomial, rtol=0, atol=1e-10)


@pytest.mark.parametrize("shape", [1.01, 1.5, 3])
def test_a_heavy_tail_keeps_its_mean_and_transform(shape):
    law = q.Pareto(mean=1, shape=shape)
    assert law.quadrature(survival=True).weights.sum() == pytest.approx(1, rel=1e-12)
    exact = shape * mpmath.expint(shape + 1, 2 * law.support[0])
    assert law.laplace(2) == pytest.approx(float(exact), rel=1e-12)


@pytest.mark.parametrize("shape", [1.5, 3])
def test_a_tail_that_scipy_finds_by_subtraction_is_restored(shape):
    law = q.as_law(stats.fisk(shape))
    x = np.array([1e3, 1e8, 1e20])
    np.testing.assert_allclose(law.sf(x), 1 / (1 + x**shape), rtol=1e-10)
    rule = law.quadrature(1, 100, survival=True)
    assert rule.weights.sum() == pytest.approx(math.pi / shape / math.sin(math.pi / shape), 1e-11)
    assert len(rule.points) < 10_000


def test_phase_type_tails_are_those_of_the_erlang_law():
    x = np.array([1e-12, 0.3, 5, 400])
    phases, erlang = q.HypoExponential(means=[1] * 5), stats.erlang(5)
    for name in ("cdf", "sf", "pdf"):
        np.testing.assert_allclose(getattr(phases, name)(x), getattr(erlang, name)(x), rtol=1e-11)


@pytest.mark.parametrize("law", [law for law in LAWS if 0 < (law.phases or 0) < 10], ids=repr)
def test_the_phases_describe_the_same_law(law):
    assert q.PhaseType(*law.phase_type()).laplace(0.8) == pytest.approx(law.laplace(0.8))


@pytest.mark.parametrize(
    "law",
    [
        q.Erlang(1, mean=2),
        q.Gamma(mean=2, scv=1),
        q.Weibull(mean=2, shape=1),
        q.HyperExponential(probs=[0.5, 0.5], means=[2, 2]),
        q.PhaseType([1, 0], [[-0.5, 0], [0, -3]]),
        q.PhaseType([0.5, 0.5], [[-1, 0.5], [1.5, -2]]),
        stats.expon(scale=2),
        stats.gamma(1, scale=2),
    ],
)
def test_an_exponential_law_is_recognised_in_any_dress(law):
    assert q.as_law(law).is_exponential
    assert all(q.as_law(law).with_mean(10.0**k).is_exponential for k in range(-9, 10))
    assert q.as_law(law).phase_type()[1].item() == pytest.approx(-0.5)


@pytest.mark.parametrize(
    "source",
    [
        stats.gamma(a=2.5, scale=3),
        stats.gamma(2, 1),
        stats.lognorm(0.8, scale=2),
        stats.pareto(3, scale=2),
        stats.uniform(1, 2),
        stats.randint(1, 5),
        stats.rv_discrete(values=([1, 4], [0.3, 0.7])),
    ],
)
def test_scipy_distributions_keep_their_cdf(source):
    x = np.linspace(0, 9, 19)
    np.testing.assert_allclose(q.as_law(source).cdf(x), source.cdf(x), atol=1e-14)


def test_scipys_newer_distributions_are_accepted():
    law = q.as_law(stats.Uniform(a=1, b=3))
    assert law.laplace(2) == pytest.approx(q.Uniform(1, 3).laplace(2))
    assert law.scv == pytest.approx(1 / 12)
    assert 1 <= law.sample(5, seed=0).min() <= 3


@every_law
def test_a_copy_is_the_same_law_and_as_immutable(law):
    for twin in (copy.deepcopy(law), pickle.loads(pickle.dumps(law))):
        assert twin == law
        assert hash(twin) == hash(law)
        assert twin != law.with_mean(2 * law.mean)
        assert twin.atoms is None or not twin.atoms[0].flags.writeable


def test_scipy_distributions_are_compared_by_value():
    service = [stats.weibull_min(2) for _ in range(3)]
    system = q.LossSystem(arrivals=q.Exponential(rate=1), service=service, routing="ordered")
    assert str(system) == "M/G/3/0"
    flat, hollow = (stats.rv_histogram((counts, [0, 1, 2, 3])) for counts in ([1, 1, 1], [2, 1, 2]))
    assert q.as_law(flat) != q.as_law(hollow)


def test_a_jump_in_the_middle_of_a_panel_is_found():
    counts, edges = np.array([600, 250, 90, 40, 12, 4, 2, 0, 1, 1]), np.linspace(0, 10, 11)
    law = q.as_law(stats.rv_histogram((counts, edges)))
    rule = law.quadrature()
    assert rule.weights @ rule.points == pytest.approx(counts @ (edges[1:] - 0.5) / 1000, rel=1e-11)
    assert law.laplace(0.3) == pytest.approx(counts @ -np.diff(np.exp(-0.3 * edges)) / 300, 1e-11)


@pytest.mark.parametrize("source", [stats.rice(0.77), stats.foldnorm(1.95)], ids=["tail", "head"])
def test_a_cdf_that_rounds_to_zero_or_one_is_not_refined_for_ever(source):
    rule = q.as_law(source).quadrature()
    assert len(rule.points) < 10_000
    assert rule.weights @ rule.points == pytest.approx(source.mean(), rel=1e-11)


def test_a_divergent_moment_is_infinite_whatever_scipy_says():
    with pytest.raises(ValueError, match="service must have a finite mean"):
        q.as_law(stats.invweibull(0.4), "service")  # SciPy gives Γ(1 − 1/0.4) = 2.36
    assert q.as_law(stats.invweibull(1.5)).moment(4) == math.inf
    assert q.as_law(stats.invweibull(4.1)).moment(4) == pytest.approx(math.gamma(1 - 4 / 4.1))


def test_a_law_truncated_at_zero_is_accepted_however_its_bound_rounds():
    centres = np.arange(1, 40) / 10
    sources = [stats.truncnorm(-centre / 0.3, np.inf, centre, 0.3) for centre in centres]
    below = [source for source in sources if source.support()[0] < 0]
    assert {q.as_law(source).support[0] for source in below} == {0}
    with pytest.raises(ValueError, match="negative times"):
        q.as_law(stats.uniform(-1e-6, 1))


def test_a_nearly_constant_weibull_law_keeps_its_variance():
    for shape in (99, 101, 1e5, 1e8):
        with mpmath.workdps(50):
            x = 1 / mpmath.mpf(shape)
            exact = mpmath.gamma(1 + 2 * x) / mpmath.gamma(1 + x) ** 2 - 1
        assert q.Weibull(mean=1, shape=shape).scv == pytest.approx(float(exact), rel=1e-10, abs=0)


def test_a_moment_beyond_the_float_range_says_so():
    with pytest.raises(OverflowError, match="moment 40 of LogNormal"):
        q.LogNormal(mean=1, scv=25).moment(40)


def test_a_law_prints_on_one_line():
    assert repr(q.as_law(stats.bernoulli(1))) == "Discrete(values=[1.0], probs=[1.0])"
    assert repr(q.as_law(stats.randint(1, 12))) == "<Discrete: 11 values, mean 6, scv 0.2778>"
    assert repr(q.as_law(stats.rv_histogram(([1], [0, 1])))) == "rv_histogram()"

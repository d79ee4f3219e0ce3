import numpy as np
import pytest
from problems import MODELS, ar1
from scipy import stats

from alloc_env import Copula, InputError, LogNormal, Mixture, load_scenario
from alloc_env.demand.marginals import expected_sales, mean, mode
from alloc_env.demand.protocol import forecasts

every_model = pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)


@every_model
@pytest.mark.parametrize("seen", [0, 1, 4])
def test_conditional_quantiles_are_calibrated_on_the_models_own_samples(model, seen):
    paths = model.sample(np.random.default_rng(1), 12_000)
    marginals, later = model.condition(paths[:, :seen]), paths[:, seen:]
    # Calibrated within each half of the histories too, which no unconditional forecast is.
    halves = np.array_split(np.argsort(paths[:, :seen].sum(axis=1), kind="stable"), 2)
    for q in (0.05, 0.3, 0.5, 0.9):
        quantile = marginals.isf(np.full(later.shape, q))
        allowed = 4 * np.sqrt(q * (1 - q) / 6_000) + (0 if model.exact else 0.01)
        for rows in halves:
            assert ((later > quantile)[rows].mean(axis=0) < q + allowed).all()
            assert ((later >= quantile)[rows].mean(axis=0) > q - allowed).all()


@every_model
def test_expected_sales_and_means_match_sampling(model):
    paths = model.sample(np.random.default_rng(2), 100_000)
    marginals, allocation = model.condition(np.empty((1, 0))), np.full((1, 6), 9.5)
    sold = np.minimum(paths, allocation).mean(axis=0)
    np.testing.assert_allclose(expected_sales(marginals, allocation)[0], sold, rtol=0.012)
    np.testing.assert_allclose(mean(marginals, (1, 6))[0], paths.mean(axis=0), rtol=0.012)


@every_model
def test_carrying_a_forecast_forward_equals_conditioning_afresh(model):
    paths = model.sample(np.random.default_rng(3), 5)
    for time, carried in enumerate(forecasts(model, paths)):
        q = np.full((5, 6 - time), 0.2)
        np.testing.assert_allclose(carried.isf(q), model.condition(paths[:, :time]).isf(q), 1e-7)


def schur(model, path, seen, later):
    cov, centre = model.log_cov, model.log_mean
    gain = cov[np.ix_(later, seen)] @ np.linalg.inv(cov[np.ix_(seen, seen)])
    variance = np.diag(cov[np.ix_(later, later)] - gain @ cov[np.ix_(seen, later)])
    return centre[later] + gain @ (np.log(path[seen]) - centre[seen]), np.sqrt(variance)


@pytest.mark.parametrize(
    ("path", "seen"), [([12, 30, 9], [0, 1, 2]), ([12, 0, 9], [0, 2]), ([12, 0, 0], [0])]
)
def test_conditioning_is_the_textbook_formula_and_a_zero_is_unobserved(path, seen):
    model, path = ar1(), np.array(path, float)
    centre, std = schur(model, path, seen, [3, 4, 5])
    found = model.condition(path[None]).isf(np.full((1, 3), 0.1))[0]
    np.testing.assert_allclose(found, stats.lognorm(std, scale=np.exp(centre)).isf(0.1))


@pytest.mark.parametrize("q", [1e-12, 0.01, 0.5, 0.99])
def test_a_mixtures_quantile_inverts_the_posterior_survival_function(q):
    model, path = MODELS["mixture"], np.array([12.0, 14.0])
    likelihoods = [
        stats.multivariate_normal(part.log_mean[:2], part.log_cov[:2, :2]).pdf(np.log(path))
        for part in model.components
    ]
    weights = model.weights * likelihoods / (model.weights @ likelihoods)
    quantile = model.condition(path[None]).isf(np.full((1, 4), q))[0]
    parts = [stats.norm(*schur(part, path, [0, 1], [2, 3, 4, 5])) for part in model.components]
    np.testing.assert_allclose(weights @ [part.sf(np.log(quantile)) for part in parts], q, 1e-7)


def test_a_mixture_survives_a_history_whose_likelihoods_all_underflow():
    model = Mixture([0.5, 0.5], [ar1(spread=0.001), ar1(level=40, spread=0.001)])
    history, q = np.array([[1e4, 1e4]]), np.full((1, 4), 0.5)
    expected = model.components[1].condition(history).isf(q)
    np.testing.assert_allclose(model.condition(history).isf(q), expected)


def test_from_moments_takes_demands_own_mean_and_standard_deviation():
    model = LogNormal.from_moments([50], [20])
    found = stats.lognorm(np.sqrt(model.log_cov[0, 0]), scale=np.exp(model.log_mean[0]))
    assert (found.mean(), found.std()) == pytest.approx((50, 20))


def test_a_copula_keeps_its_marginals_and_says_when_it_is_approximate():
    gamma, poisson = stats.gamma(2, scale=5), stats.poisson(3)
    model = Copula([[1, 0.5], [0.5, 1]], [gamma, poisson])
    q = np.array([[0.001], [0.2], [0.7]]).repeat(2, axis=1)
    expected = np.column_stack([gamma.isf(q[:, 0]), poisson.isf(q[:, 1])])
    np.testing.assert_allclose(model.condition(np.empty((3, 0))).isf(q), expected, 1e-5)
    assert mode(model.condition(np.empty((1, 0))), (1, 2))[0, 0] == pytest.approx(5, abs=0.3)
    assert not model.exact
    assert Copula(np.eye(2), [gamma, poisson]).exact
    assert MODELS["gamma copula"].exact


def test_seeded_paths_are_pinned():
    model = load_scenario("markov-20").demand
    shocks = np.random.default_rng(0).standard_normal(20)
    path = model.sample(np.random.default_rng(0), 1)[0]
    np.testing.assert_allclose(
        path, np.exp(model.log_mean + np.linalg.cholesky(model.log_cov) @ shocks)
    )
    path = load_scenario("paper-20").demand.sample(np.random.default_rng(0), 1)[0]
    np.testing.assert_allclose(path[[0, 7, 19]], [45.11842, 82.775347, 40.434752], 1e-6)


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: LogNormal([0, 0], [[1, 0.5], [0.2, 1]]), "not symmetric"),
        (lambda: LogNormal([0, 0], [[1, 2], [2, 1]]), "not positive semi-definite"),
        (lambda: LogNormal([0, 0, 0], np.eye(2)), "2 x 2, but there are 3"),
        (lambda: LogNormal([0, np.nan], np.eye(2)), r"log_mean\[1\] is nan"),
        (lambda: LogNormal([50, 60], np.eye(2)), "mean of log demand"),
        (lambda: LogNormal(np.zeros(5_000), [[1]]), "limit of 4,096"),
        (lambda: Mixture([0.5, 0.4], [ar1(), ar1()]), "sum to 1"),
        (lambda: Mixture([0.5, 0.5], [ar1(), ar1(5)]), "different numbers of periods"),
        (lambda: Copula([[1]], [stats.norm()]), "negative demand"),
        (lambda: Copula([[1]], [stats.poisson(-1)]), "not a valid distribution"),
        (lambda: Copula([[2]], [[1, 2]]), "ones on its diagonal"),
    ],
)
def test_a_bad_model_is_refused_by_cause(build, cause):
    with pytest.raises(InputError, match=cause):
        build()


def test_a_marginal_of_more_different_samples_than_the_limit_is_refused():
    with pytest.raises(InputError, match="beyond the limit of 1,048,576"):
        Copula(correlation=[[1]], marginals=[np.arange(2**20 + 1)])

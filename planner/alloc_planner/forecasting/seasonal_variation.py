"""Fit how an episode varies around its mean, by the filter's one-step likelihood."""

import numpy as np
from scipy.special import expit

from alloc_env.checks import Array, Mask
from alloc_env.demand.count_filter import Season, State, Variation, update
from alloc_planner.forecasting.seasonal_mean import nearby_periods

# The parameters are the logarithms of the level's, the drift's and the noise's variance and of the
# dispersion less one, and the logit of the persistence. Their priors are normal.
_PRIOR_WIDTH = np.array([1.5, 1.5, 1.5, 2.0, 1.0])
_LOWEST, _HIGHEST = np.array([-14, -14, -14, -7, -3]), np.array([1, 1, 1, 20, 5])
_NUDGE = 1e-4
_MOST_STEPS = 15
_OUTLIER_SHARE = 0.01  # about the share of counts that the model is not asked to explain
_VOLATILITY_STRENGTH = 50  # what the belief that all periods are alike is worth, in counts
_SETTLED = 0.1  # the gain in log-likelihood that a further step must promise


def prior_parameters(mean_count: float) -> Array:
    """Return the parameters to assume of counts of this size, before any evidence."""
    return np.array([*np.log([0.02, 0.02, 0.02, 0.1 + 0.002 * mean_count]), 1.0])


def variation_of(parameters: Array) -> Variation:
    """Return the variation that these `parameters` stand for."""
    level, drift, noise, excess = np.exp(parameters[:4])
    return Variation(level, drift, noise, expit(parameters[4]), 1 + excess)


def fit_parameters(counts: Array, censored: Mask, season: Season, prior: Array) -> Array:
    """Return the likeliest parameters of (episodes, T) counts, by scoring (Berndt et al., 1974).

    The curvature is the outer product of each count's own gradient, so that one pass of the filter,
    with the nudged parameters side by side, gives a whole Newton step.
    """
    # Scoring takes small steps towards less variance, so for steady counts it starts from there.
    assumed = variation_of(prior).counts(season.mean, variation_of(prior).total)
    squares = (counts - season.mean) ** 2 / (assumed.mean * (1 + assumed.odds))
    steadiness = np.clip((squares[~censored].sum() + 0.1) / ((~censored).sum() + 0.1), 1e-6, 1)
    best, best_value, step = prior + np.log(steadiness) * (np.arange(5) < 4), -np.inf, np.zeros(5)
    for _ in range(_MOST_STEPS):
        tried = np.clip(best + step, _LOWEST, _HIGHEST)
        nudged = tried[:, None] + _NUDGE * np.eye(5, 6, 1)
        likelihood = _likelihoods(variation_of(nudged[..., None]), counts, censored, season)
        value = likelihood[0].sum() - (((tried - prior) / _PRIOR_WIDTH) ** 2).sum() / 2
        if not value > best_value:
            step /= 3
            continue
        best, best_value = tried, value
        scores = (likelihood[1:] - likelihood[0]) / _NUDGE
        gradient = scores.sum(axis=1) - (best - prior) / _PRIOR_WIDTH**2
        step = np.linalg.solve(scores @ scores.T + np.diag(_PRIOR_WIDTH**-2), gradient)
        if gradient @ step / 2 < _SETTLED:
            break
        step *= min(1, 2 / np.abs(step).max())
    return best


def fit_volatility(counts: Array, exact: Mask, means: Array, variation: Variation) -> Array:
    """Return each period's volatility, from the errors of the `exact` counts, shrunk towards one.

    A count says the more about it, the larger the share of its variance that comes from the rate.
    """
    from_rate = np.expm1(variation.total) * means
    psi = variation.dispersion + from_rate
    squares, share = np.minimum((counts - means) ** 2 / (means * psi), 9), exact * from_rate / psi
    excess = squares / ((share * squares).sum() / max(share.sum(), 1e-9) + 1e-9) - 1
    evidence = nearby_periods((share**2).sum(axis=0)) + _VOLATILITY_STRENGTH
    return np.sqrt(np.clip(1 + nearby_periods((share * excess).sum(axis=0)) / evidence, 0.1, 4))


def _likelihoods(variation: Variation, counts: Array, censored: Mask, season: Season) -> Array:
    """Return each count's log-likelihood given the periods before it, as (variations, cells).

    It has a floor, so that a few storms and holidays do not widen every other day's forecast.
    """
    state, columns = State.initial(variation, (len(counts),)), []
    for period in zip(counts.T, censored.T, strict=True):
        state, likelihood = update(state, variation, season, *period)
        columns.append(likelihood)
    width = 1 + np.sqrt(season.mean) + season.mean / 10 + np.abs(counts - season.mean)
    return np.logaddexp(np.hstack(columns), np.log(_OUTLIER_SHARE / width).T.ravel())

"""`check_model`: test that a demand model's forecasts agree with the paths that it samples."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from alloc_env.checks import Array, Mask, count
from alloc_env.demand.protocol import DemandModel, Marginals, is_exact
from alloc_env.errors import InputError
from alloc_env.files import errors_prefixed_with
from alloc_env.problem import Problem, draw

_CHANCES = (0.9, 0.5, 0.1)  # of demand above a quantile
_SURE = 5.5  # standard errors; among a thousand tests, one false alarm in 25,000 models
_SLACK = 0.03  # in those chances, for conditioning that does not claim to be exact
_SLACK_FROM_SALES = (
    0.12  # a Gaussian filter is this far off where periods all but equal one another
)
_ROUNDING = 1e-6
_MOST_TIMES = 6


def check_model(model: DemandModel) -> None:
    """Test a demand model on paths from its own `sample`.

    Shapes must be right, and quantiles must fall as the probability rises. Demand must exceed the
    quantiles of `condition` as often as they say, after low histories and after high ones. The
    optional `mean`, `expected_sales` and `condition_on_sales` are tested where they exist. The
    test is statistical and seeded: it finds quantiles that are off by five to ten points.

    Args:
        model: anything with the members of `DemandModel`.

    Raises:
        InputError: naming the first fault.
    """
    if isinstance(model, Problem):
        raise InputError("check_model takes a demand model: pass the problem's .demand")
    horizon = count("the model's horizon", getattr(model, "horizon", None))
    with _calling("condition"):
        problem = Problem(np.ones(horizon), 1, model)
    size = min(max(80_000 // horizon, 2_000), 6_000)
    with _calling("sample"):
        paths = draw(problem, np.random.default_rng(0), size).copy()
        repeated = draw(problem, np.random.default_rng(0), size)
    if not np.array_equal(paths, repeated):
        raise InputError("sample must draw from the generator that it is given, and from no other")

    for time in np.unique(np.linspace(0, horizon - 1, _MOST_TIMES).astype(int)):
        history, later = paths[:, :time], paths[:, time:]
        with errors_prefixed_with(f"condition, given {time} of {horizon} periods"):
            _check_conditioning(model, history, later)
        if time > 0 and hasattr(model, "condition_on_sales"):
            with errors_prefixed_with(f"condition_on_sales, given {time} of {horizon} periods"):
                _check_conditioning_on_sales(model, history, later)


@contextmanager
def _calling(member: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # the user's code can raise anything
        raise InputError(f"{member} raised {error!r:.200}") from error


def _check_conditioning(model: DemandModel, history: Array, later: Array) -> None:
    with _calling("it"):
        marginals = model.condition(history.copy())
        alone = model.condition(history[-1:].copy())
    quantiles = _quantiles(marginals, later.shape)
    if not np.allclose(quantiles[:, -1:], _quantiles(alone, later[-1:].shape), rtol=1e-3):
        raise InputError("a history's forecast must not depend on the others in its batch")
    _check_coverage(quantiles, history, later, 0 if is_exact(model) else _SLACK)
    _check_expectations(marginals, quantiles[1], later, 0 if is_exact(model) else _SLACK)


def _check_conditioning_on_sales(model: Any, history: Array, later: Array) -> None:
    stock = np.quantile(history, 0.6, axis=0)
    sales = np.minimum(history, stock)
    with _calling("it"):
        marginals = model.condition_on_sales(sales.copy(), history >= stock)
    _check_coverage(_quantiles(marginals, later.shape), sales, later, _SLACK_FROM_SALES)


def _quantiles(marginals: Marginals, shape: tuple[int, ...]) -> Array:
    """(chances, batch, periods)."""
    with _calling("isf"):
        answers = [np.asarray(marginals.isf(np.full(shape, q)), np.float64) for q in _CHANCES]
    for answer in answers:
        if answer.shape != shape:
            raise InputError(f"isf gave shape {answer.shape}, not {shape}")
    quantiles = np.stack(answers)
    if not np.isfinite(quantiles).all():
        raise InputError("isf gave NaN or infinity")
    if (np.diff(quantiles, axis=0) < -_ROUNDING * np.abs(quantiles[1:])).any():
        raise InputError(
            "its quantiles are not monotone: they must fall as the probability rises (isf, not ppf)"
        )
    return quantiles


def _check_coverage(quantiles: Array, history: Array, later: Array, slack: float) -> None:
    """Where demand has atoms, the stated chance lies between that of above and of at least."""
    for chance, quantile in zip(_CHANCES, quantiles, strict=True):
        above = later > quantile + _ROUNDING * np.abs(quantile)
        at_least = later >= quantile - _ROUNDING * np.abs(quantile)
        for which, rows in _groups(history).items():
            allowed = slack + _SURE * np.sqrt(chance * (1 - chance) / rows.sum())
            nearest = np.clip(chance, above[rows].mean(axis=0), at_least[rows].mean(axis=0))
            worst = int(np.abs(nearest - chance).argmax())
            if abs(nearest[worst] - chance) > allowed:
                raise InputError(
                    f"it disagrees with sample: on {which}, demand in period "
                    f"{history.shape[1] + worst + 1} exceeds isf({chance:g}) "
                    f"{nearest[worst]:.0%} of the time"
                )


def _groups(history: Array) -> dict[str, Mask]:
    """A forecast that ignores the history is right on all paths together, and wrong on these."""
    groups = {"all paths": np.ones(len(history), bool)}
    if history.size:
        for name, level in (("last period", history[:, -1]), ("total", history.sum(axis=1))):
            ranks = level.argsort(kind="stable").argsort()
            groups[f"paths with a low {name}"] = ranks < len(ranks) // 3
            groups[f"paths with a high {name}"] = ranks >= 2 * len(ranks) // 3
    return groups


def _check_expectations(marginals: Any, medians: Array, later: Array, slack: float) -> None:
    claims = {
        "mean": ((), later),
        "expected_sales": ((medians,), np.minimum(later, medians)),
    }
    for member, (arguments, realised) in claims.items():
        if not hasattr(marginals, member):
            continue
        with _calling(member):
            claimed = np.broadcast_to(getattr(marginals, member)(*arguments), later.shape)
        errors = realised - claimed
        # Heavy tails make the standard error itself too small, hence the last term.
        allowed = _SURE * errors.std(axis=0) / np.sqrt(len(errors))
        allowed += (slack + 0.02) * realised.mean(axis=0) + 10 * realised.max() / len(errors)
        wrong = ~(np.abs(errors.mean(axis=0)) <= allowed)
        if wrong.any():
            period = int(wrong.argmax())
            raise InputError(
                f"its {member} disagrees with sample: it is {claimed[:, period].mean():.4g} on "
                f"average where the paths give {realised[:, period].mean():.4g}"
            )

"""The scenario file format, to and from a `Problem`."""

import hashlib
import json
from typing import Any

import numpy as np

from alloc_env.checks import MAX_HORIZON, count
from alloc_env.demand.copula import Copula
from alloc_env.demand.lognormal import LogNormal
from alloc_env.demand.margins import named_distribution
from alloc_env.demand.mixture import MAX_COMPONENTS, Mixture
from alloc_env.demand.protocol import DemandModel
from alloc_env.demand.seasonal import Seasonal
from alloc_env.errors import InputError, unknown
from alloc_env.files import FORMAT, FilePath, errors_prefixed_with, write_atomically
from alloc_env.problem import Problem, draw

Document = dict[str, Any]

_MODEL_KEYS = {
    "lognormal": ("log_mean", "log_cov"),
    "mixture": ("weights", "components"),
    "copula": ("correlation", "marginals"),
    "seasonal": ("mean", "level", "drift", "noise", "persistence", "dispersion", "unit"),
}


def save_scenario(problem: Problem, path: FilePath) -> None:
    """Write a scenario file, from which `load_scenario` gives back exactly the same numbers.

    Args:
        problem: with one of the built-in demand models.
        path: where to write its JSON.
    """
    lines = [
        f" {json.dumps(key)}: {json.dumps(value, ensure_ascii=False)}"
        for key, value in to_document(problem).items()
    ]
    write_atomically(path, "{\n" + ",\n".join(lines) + "\n}\n")


def fingerprint(problem: Problem) -> str:
    """A hash of all that makes the problem what it is; its name and description do not count."""
    try:
        demand: object = _demand_document(problem.demand)
    except InputError:  # a user's own model is known only by what it draws and forecasts
        paths, seen = draw(problem, np.random.default_rng(0), 16), problem.horizon // 2
        later = problem.demand.condition(paths[:, :seen]).isf(np.full(paths[:, seen:].shape, 0.3))
        demand = [f"{value:.8g}" for value in np.append(paths, later)]
    content = [problem.prices.tolist(), problem.budget, problem.integer, demand]
    if problem.sales_only:  # so that other problems keep the hash that they were released with
        content.append("sales_only")
    return hashlib.sha256(json.dumps(content).encode()).hexdigest()[:16]


def to_document(problem: Problem) -> Document:
    optional = {
        "description": problem.description,
        "integer": problem.integer,
        "sales_only": problem.sales_only,
    }
    return {
        "format": FORMAT,
        "name": problem.name,
        **{key: value for key, value in optional.items() if value},
        "prices": problem.prices.tolist(),
        "budget": problem.budget,
        "demand": _demand_document(problem.demand),
    }


def _demand_document(model: DemandModel) -> Document:
    def parameters(part: LogNormal) -> Document:
        return {"log_mean": part.log_mean.tolist(), "log_cov": part.log_cov.tolist()}

    # Exact types only: a subclass may behave in ways that the file cannot hold.
    if type(model) is LogNormal:
        return {"model": "lognormal", **parameters(model)}
    if type(model) is Mixture:
        parts = [parameters(part) for part in model.components]
        return {"model": "mixture", "weights": model.weights.tolist(), "components": parts}
    if type(model) is Copula:
        margins = [margin.document for margin in model.margins]
        return {"model": "copula", "correlation": model.correlation.tolist(), "marginals": margins}
    if type(model) is Seasonal:
        variation = {key: float(value) for key, value in model.variation._asdict().items()}
        numbers = {"mean": model.mean.tolist(), "volatility": model.volatility.tolist()}
        numbers |= {**variation, "unit": model.unit}
        return {"model": "seasonal", **({"date": model.date} if model.date else {}), **numbers}
    raise InputError(f"a scenario file cannot hold a {type(model).__name__} model")


def from_document(document: Document, default_name: str) -> Problem:
    optional = ("name", "description", "integer", "sales_only")
    prices, budget, demand, _ = _fields(
        document, "prices", "budget", "demand", "format", optional=optional
    )
    with errors_prefixed_with("demand"):
        model = _demand_model(demand)
    given = {key: document[key] for key in optional if document.get(key) is not None}
    return Problem(prices, budget, model, **{"name": default_name, **given})


def _demand_model(document: Any) -> DemandModel:
    if not isinstance(document, dict) or "model" not in document:
        raise InputError(f'expected an object with a "model": {", ".join(_MODEL_KEYS)}')
    kind = document["model"]
    if not isinstance(kind, str) or kind not in _MODEL_KEYS:
        raise unknown("model", kind, _MODEL_KEYS)
    if kind == "seasonal":
        _fields(document, *_MODEL_KEYS[kind], optional=("model", "date", "volatility"))
        return Seasonal(**{key: value for key, value in document.items() if key != "model"})
    first, second = _fields(document, *_MODEL_KEYS[kind], optional=("model",))
    if kind == "lognormal":
        return LogNormal(first, second)
    key = _MODEL_KEYS[kind][1]
    if not isinstance(second, list):
        raise InputError(f"{key} must be a list")
    most = MAX_COMPONENTS if kind == "mixture" else MAX_HORIZON
    count(f"the number of {key}", len(second), most=most)
    parts = []
    for index, part in enumerate(second):
        with errors_prefixed_with(f"{key}[{index}]"):
            if kind == "mixture":
                parts.append(LogNormal(*_fields(part, *_MODEL_KEYS["lognormal"])))
            elif isinstance(part, dict) and "samples" in part:
                parts.extend(_fields(part, "samples"))
            else:
                parts.append(named_distribution(*_fields(part, "distribution", "parameters")))
    return Mixture(first, parts) if kind == "mixture" else Copula(first, parts)


def _fields(document: Any, *required: str, optional: tuple[str, ...] = ()) -> list[Any]:
    """The values of the required keys. A stray key is an error: it may be a misspelt one."""
    if not isinstance(document, dict):
        raise InputError(f"expected an object with the keys {', '.join(required)}")
    for key in document:
        if key not in required + optional:
            raise unknown("key", key, required + optional)
    for key in required:
        if key not in document:
            raise InputError(f"the key {key!r} is missing")
        if _holds_flag(document[key]):
            raise InputError(f"{key} must not hold true or false")
    return [document[key] for key in required]


def _holds_flag(value: Any) -> bool:
    """NumPy would read `true` among numbers as 1."""
    rows = value if isinstance(value, list) else [value]
    return any(bool in map(type, row if isinstance(row, list) else [row]) for row in rows)

"""The built-in scenarios. Their numbers are shipped, and never change once released."""

import gzip
from functools import cache
from os import PathLike
from pathlib import Path

from alloc_env.errors import InputError, unknown
from alloc_env.files import FilePath, decode, errors_prefixed_with, parse_document, read_bytes
from alloc_env.problem import Problem, Terms
from alloc_env.scenario_file import from_document

Scenario = Problem | FilePath


class _Default(str):
    """A default that can be told from the same name given."""


DEFAULT_SCENARIO = "paper-20"
NOT_GIVEN = _Default(DEFAULT_SCENARIO)
DATA = Path(__file__).parent / "data"

_QUESTIONS = {
    "paper-20": "Can an agent exploit correlation so strong that 9 periods reveal the rest?",
    "paper-50": "Does that hold over 50 periods?",
    "paper-100": "Does that hold over 100 periods?",
    "paper-200": "Can credit be assigned over 200 periods?",
    "independent-20": "With nothing to learn, does an agent find the optimal static plan?",
    "markov-20": "How near does an agent come where the exact optimum is known?",
    "regimes-20": "Can an agent tell from the early periods which of three regimes it is in?",
    "counts-20": "Does an agent cope with small counts and zeros?",
    "bikes-24": "What is adapting worth on the daily shape of real bike rentals?",
    "power-24": "What is adapting worth on real electricity demand and prices?",
    "presale-20": "With sales only, will an agent sell cheaply in order to find out?",
}


def list_scenarios() -> dict[str, str]:
    """List the built-in scenarios.

    Returns:
        Each one's name, with the question that it asks.
    """
    return dict(_QUESTIONS)


def load_scenario(scenario: Scenario = DEFAULT_SCENARIO) -> Problem:
    """Find or read a problem.

    Args:
        scenario: a built-in scenario's name, a scenario file, or a `Problem`.

    Returns:
        The problem. A `Problem` that was given passes through.
    """
    if isinstance(scenario, Problem):
        return scenario
    if isinstance(scenario, Terms):
        raise InputError("this agent needs the demand model, which a learner's Terms do not hold")
    if not isinstance(scenario, str | PathLike):
        raise InputError(f"a scenario is a name, a file or a Problem, not {scenario!r:.60}")
    if scenario in _QUESTIONS:
        return _built_in(str(scenario))
    path = Path(scenario)
    if str(scenario) == path.stem and not path.exists():
        raise unknown("scenario", str(scenario), _QUESTIONS)
    with errors_prefixed_with(path):
        return from_document(parse_document(decode(read_bytes(path))), path.stem)


@cache
def _built_in(name: str) -> Problem:
    text = gzip.decompress((DATA / f"{name}.json.gz").read_bytes()).decode()
    return from_document(parse_document(text), name)

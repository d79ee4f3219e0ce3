"""The backtest of one series: from what its agents allocated to its rows, scores and notes."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from alloc_bench.backtesting.backtest_values import TypicalEpisode
from alloc_bench.backtesting.contestants import Played
from alloc_bench.backtesting.notes import cause_of_tie, describe_terms, mean_unspent, notes_on
from alloc_bench.backtesting.replay import Replay
from alloc_bench.backtesting.rule_comparison import RuleComparison, compare_with_rules
from alloc_bench.backtesting.scoring import (
    Scorer,
    Scores,
    oracle_allocations,
    paths_hash,
    row_figures,
)
from alloc_bench.backtesting.verdict import Measure, Subject
from alloc_bench.evaluation.trials import Outcome
from alloc_bench.report.rows import REFERENCE, Absence, Row
from alloc_env.checks import Array
from alloc_env.problem import prior
from alloc_env.scenario_file import fingerprint
from alloc_planner.forecasting.episodes import launch_of
from alloc_planner.history.history import History
from alloc_support.parallel.tasks import Failure


class Origin(NamedTuple):
    """Which series was replayed, and where it came from."""

    name: str
    on_sale: tuple[str, str]  # the labels of its first and last episodes, replayed or not
    sources: list[str]
    files: tuple[Path, ...]


class Remarks(NamedTuple):
    """What the notes say of one series."""

    model: str  # its kind
    terms: str  # sentences on the fit, the budget and the cost
    notes: list[str]
    unspent: float  # of the budget, in a mean episode


class SeriesBacktest(NamedTuple):
    """One series' backtest."""

    origin: Origin
    subject: Subject
    rows: list[Row]
    left_out: list[Absence]
    failures: list[Absence]
    scorer: Scorer
    outcomes: dict[str, Outcome]  # by the label of each row
    scores: dict[str, Scores]  # likewise
    advice_scores: Scores | None  # our advice's, unless it failed
    verdict_scores: dict[str, Scores]  # of the agents that the verdict needs, by their own names
    comparison: RuleComparison | None  # None if one of those failed
    typical: TypicalEpisode | None
    remarks: Remarks
    calibration: list[dict[str, Any]] | None = None


def score_series(history: History, replay: Replay, played: Played) -> SeriesBacktest:
    """Return the backtest of a series, from what its agents allocated. The oracle is added."""
    scorer = Scorer.of(replay)
    oracle = {"oracle": Outcome(np.empty(0), oracle_allocations(replay, scorer))}
    shown, needed = _succeeded(played.shown) | oracle, _succeeded(played.needed) | oracle
    plans = {name: outcome.allocations for name, outcome in needed.items()}
    measure, service = _measure(replay), replay.terms.rules.service
    judge = scorer.for_service(service) if measure == "misses" and service else scorer
    verdict_scores = {name: judge.score(allocations) for name, allocations in plans.items()}
    scores = {label: scorer.score(outcome.allocations) for label, outcome in shown.items()}
    comparison = compare_with_rules(verdict_scores, int(scorer.observed.any(axis=1).sum()))
    typical = None
    if comparison is not None and not history.is_daily:
        typical = _typical(replay, judge, plans[REFERENCE], plans[comparison.rule])

    shared, best = _shared_keys(replay, scorer), scores["oracle"]
    advice = scorer.score(plans[REFERENCE]) if REFERENCE in plans else None
    rows = [
        Row(
            agent=label,
            **shared,
            **_agents_keys(outcome),
            **row_figures(scores[label], best, advice),
        )
        for label, outcome in shown.items()
    ]
    absent = {
        Absence(history.name, label, found.reason): found.not_applicable
        for label, found in (played.needed | played.shown).items()
        if isinstance(found, Failure)
    }
    on_sale = history.episodes[launch_of(replay.history)], history.episodes[-1]
    return SeriesBacktest(
        origin=Origin(history.name, on_sale, history.sources, history.files),
        subject=Subject(
            history.kind, measure, history.is_daily, cause_of_tie(replay, scorer, plans["oracle"])
        ),
        rows=rows,
        left_out=[absence for absence, not_applicable in absent.items() if not_applicable],
        failures=[absence for absence, not_applicable in absent.items() if not not_applicable],
        scorer=scorer,
        outcomes={label: replace(shown[label], revenue=scores[label].earned[0]) for label in shown},
        scores=scores,
        advice_scores=advice,
        verdict_scores=verdict_scores,
        comparison=comparison,
        typical=typical,
        remarks=Remarks(
            model=replay.fitted.kind,
            terms=describe_terms(replay),
            notes=notes_on(replay, scorer),
            unspent=mean_unspent(replay, plans),
        ),
    )


def _succeeded(played: Mapping[str, Outcome | Failure]) -> dict[str, Outcome]:
    """Return the outcomes of the agents that did not fail."""
    return {name: found for name, found in played.items() if isinstance(found, Outcome)}


def _measure(replay: Replay) -> Measure:
    """Return what ranks the agents: profit if there is a cost, and else misses or revenue."""
    rules = replay.terms.rules
    if rules.cost is not None:
        return "profit"
    return "revenue" if rules.service is None else "misses"


def _shared_keys(replay: Replay, scorer: Scorer) -> dict[str, Any]:
    """Return the keywords of a `Row` that are the same for every agent on this series."""
    return {
        "scenario": replay.history.name,
        "problem_hash": fingerprint(replay.problem),
        "paths_hash": paths_hash(replay),
        "sales_only": replay.sales_only,
        "cost": None if scorer.cost is None else float(scorer.cost.mean()),
    }


def _agents_keys(outcome: Outcome) -> dict[str, Any]:
    """Return the keywords of a `Row` that hold an agent's note, and how it was trained."""
    method, seed, steps = outcome.training or (None, None, None)
    note = outcome.note or None
    return {"note": note, "method": method, "training_seed": seed, "training_steps": steps}


def _typical(
    replay: Replay, scorer: Scorer, advice: Array, spreadsheet: Array
) -> TypicalEpisode | None:
    """Return the episode in which our `advice` had its median gain, of those mostly observed."""
    observed = scorer.observed.sum(axis=1)
    (candidates,) = np.nonzero(observed > observed.max() / 2)
    if not len(candidates):
        return None
    gains = (scorer.score(advice).earned - scorer.score(spreadsheet).earned)[0, candidates]
    row = candidates[np.argsort(gains, kind="stable")[len(gains) // 2]]
    batch = next(batch for batch in replay.batches if batch.rows.stop > replay.split + row)
    marginals, shape = prior(batch.trial.problem), (1, len(scorer.periods))
    forecast = np.vstack([marginals.isf(np.full(shape, q)) for q in (0.9, 0.5, 0.1)])
    return TypicalEpisode(
        label=scorer.episodes[row],
        periods=scorer.periods,
        forecast=forecast * ~scorer.closed[row],
        demand=np.where(scorer.observed[row], scorer.demand[row], np.nan),
        sold_out=scorer.censored[row],
        advice=advice[row],
        spreadsheet=spreadsheet[row],
    )

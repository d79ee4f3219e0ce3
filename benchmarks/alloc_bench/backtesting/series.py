"""The backtest of one series: from what its agents allocated to its rows, scores and notes."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from alloc_bench.backtesting.backtest_values import Episode
from alloc_bench.backtesting.notes import cause_of_tie, describe, notes_on, unspent_by
from alloc_bench.backtesting.replay import Replay
from alloc_bench.backtesting.scoring import (
    Record,
    Scores,
    oracle_allocations,
    paths_hash,
    with_scores,
)
from alloc_bench.backtesting.verdict import Comparison, compare_with_rules
from alloc_bench.evaluation.trials import Outcome
from alloc_bench.report.rows import REFERENCE, Absence, Row
from alloc_env.checks import Array
from alloc_env.problem import prior
from alloc_env.scenario_file import fingerprint
from alloc_support.parallel.tasks import Failure

Played = dict[str, Outcome | Failure]


class SeriesBacktest(NamedTuple):
    """One series' backtest."""

    rows: list[Row]
    left_out: list[Absence]
    failures: list[Absence]
    record: Record
    outcomes: dict[str, Outcome]  # by the label of each row
    scores: dict[str, Scores]  # likewise
    built_in: dict[str, Scores]  # of the agents that the verdict needs, whatever the labels
    comparison: Comparison | None
    typical: Episode | None  # for the page
    kind: str | None  # of episode, where there is a calendar
    sources: list[str]
    model: str  # its kind
    description: str  # of the fit and the terms
    notes: list[str]
    unspent: float  # of the budget, in a mean episode
    cause_of_tie: str


def score_series(replay: Replay, shown: Played, needed: Played) -> SeriesBacktest:
    """`shown` is by the user's labels, and `needed`, for the verdict, by the agents' own names."""
    record, history = Record.of(replay), replay.history
    oracle = {"oracle": Outcome(np.empty(0), oracle_allocations(replay, record))}
    plans = {name: outcome.allocations for name, outcome in _outcomes(needed | oracle).items()}
    built_in = {name: record.score(allocations) for name, allocations in plans.items()}
    comparison = compare_with_rules(built_in, int(record.observed.any(axis=1).sum()))
    typical = comparison and _typical(replay, record, plans[REFERENCE], plans[comparison.rule])

    blank, rows, outcomes, scores = _blank_row(replay), [], {}, {}
    for label, outcome in _outcomes(shown | oracle).items():
        scores[label] = record.score(outcome.allocations)
        outcomes[label] = replace(outcome, revenue=scores[label].earned[0])
        row = _described(blank, label, outcome)
        rows.append(with_scores(row, scores[label], built_in["oracle"], built_in.get(REFERENCE)))
    left_out: list[Absence] = []
    failures: list[Absence] = []
    for label, found in (needed | shown).items():
        if isinstance(found, Failure):
            absences = left_out if found.not_applicable else failures
            absences.append(Absence(history.name, label, found.reason))
    return SeriesBacktest(
        rows=rows,
        left_out=left_out,
        failures=failures,
        record=record,
        outcomes=outcomes,
        scores=scores,
        built_in=built_in,
        comparison=comparison,
        typical=typical,
        kind=history.kind,
        sources=history.sources,
        model=replay.problem.description.partition(",")[0],
        description=describe(replay.fitted),
        notes=notes_on(replay, record),
        unspent=unspent_by(replay, record, plans),
        cause_of_tie=cause_of_tie(replay, record, plans["oracle"]),
    )


def _outcomes(played: Mapping[str, Outcome | Failure]) -> dict[str, Outcome]:
    return {name: found for name, found in played.items() if isinstance(found, Outcome)}


def _blank_row(replay: Replay) -> Row:
    cost = replay.fitted.cost
    return Row(
        *(replay.history.name, "", 0, 0.0, None, None),
        problem_hash=fingerprint(replay.problem),
        paths_hash=paths_hash(replay),
        sales_only=replay.problem.sales_only,
        cost=None if cost is None else float(cost.mean()),
    )


def _described(row: Row, label: str, outcome: Outcome) -> Row:
    method, seed, steps = outcome.training or (None, None, None)
    row = replace(row, method=method, training_seed=seed, training_steps=steps)
    return replace(row, agent=label, note=outcome.note or None)


def _typical(replay: Replay, record: Record, advice: Array, spreadsheet: Array) -> Episode | None:
    """The episode with the median gain, of those that were mostly observed."""
    observed = record.observed.sum(axis=1)
    (candidates,) = np.nonzero(observed > observed.max() / 2)
    if not len(candidates):
        return None
    gains = (record.score(advice).earned - record.score(spreadsheet).earned)[0, candidates]
    row = candidates[np.argsort(gains, kind="stable")[len(gains) // 2]]
    batch = next(batch for batch in replay.batches if batch.rows.stop > replay.split + row)
    marginals, shape = prior(batch.trial.problem), (1, len(record.periods))
    forecast = np.vstack([marginals.isf(np.full(shape, q)) for q in (0.9, 0.5, 0.1)])
    return Episode(
        record.episodes[row],
        record.periods,
        forecast * ~record.closed[row],
        np.where(record.observed[row], record.demand[row], np.nan),
        record.censored[row],
        advice[row],
        spreadsheet[row],
    )

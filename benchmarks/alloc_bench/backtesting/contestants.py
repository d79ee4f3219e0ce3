"""The agents of a backtest: those that the user sees, and those that the verdict needs."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from alloc_agents import Lookahead, Optimal, Probing, RollForward
from alloc_bench.backtesting.replay import PLANNERS, Replay
from alloc_bench.backtesting.rule_comparison import STATIC
from alloc_bench.backtesting.spreadsheet_rules import follow_rule, what_was_allocated
from alloc_bench.evaluation.agent_loading import (
    ACTUAL,
    FROM_THE_HISTORY,
    RECENT,
    RECENT_QUANTILE,
    SPREADSHEET_RULES,
    Agents,
    AgentSpec,
    resolve,
)
from alloc_bench.evaluation.runner import refuse_if_never_applies
from alloc_bench.evaluation.trials import Outcome
from alloc_bench.report.rows import REFERENCE
from alloc_env import Problem
from alloc_planner.history.notices import grouped_notices
from alloc_support.parallel.tasks import Failure, Progress, caught

Guard = Callable[[Callable[[], Outcome]], Outcome | Failure]  # runs a call, and catches its errors


class Played(NamedTuple):
    """What each agent allocated, or why it could not."""

    shown: dict[str, Outcome | Failure]  # by the user's labels
    needed: dict[str, Outcome | Failure]  # for the verdict, by their own names


@dataclass(frozen=True)
class Contestants:
    """The agents that play a backtest."""

    shown: dict[str, AgentSpec]  # by the user's labels
    needed: dict[str, AgentSpec]  # for the verdict, by their own names
    is_users_choice: bool  # then an agent that does not apply is an error

    @property
    def under_own_names(self) -> list[str]:
        """The labels of the rows that hold the built-in agent of that name."""
        return [*(label for label, spec in self.shown.items() if spec.identity == label), "oracle"]

    def needing_another_model(self, problem: Problem) -> str | None:
        """Return the label of an agent that cannot use the problem's default model, if any."""
        return next(
            (label for label, spec in self.shown.items() if _cannot_use(spec, problem)), None
        )

    def play(self, replay: Replay, progress: Progress, guard: Guard) -> Played:
        """Return every agent's allocations in the replayed episodes. None plays twice."""
        everyone = [*self.shown.items(), *self.needed.items()]
        with_a_model = {_key(spec) for _, spec in everyone if spec.identity not in FROM_THE_HISTORY}
        done, total = 0, len(with_a_model) * (replay.replayed.stop - replay.split)

        def count_episodes(episodes: int) -> None:
            nonlocal done
            done += episodes
            progress(done, total)

        def play_one(spec: AgentSpec) -> Outcome:
            if spec.identity == ACTUAL:
                return Outcome(np.empty(0), what_was_allocated(replay))
            if spec.identity in SPREADSHEET_RULES:
                return Outcome(np.empty(0), follow_rule(str(spec.identity), replay))
            return replay.play(spec, count_episodes)

        found: dict[object, Outcome | Failure] = {}
        with grouped_notices():  # each refit may give its own
            for label, spec in everyone:
                if _key(spec) not in found:
                    found[_key(spec)] = guard(partial(play_one, spec))
                    if self.is_users_choice:
                        refuse_if_never_applies(label, [found[_key(spec)]])
        return Played(
            shown={label: found[_key(spec)] for label, spec in self.shown.items()},
            needed={label: found[_key(spec)] for label, spec in self.needed.items()},
        )


def episode_contestants(agents: Agents | None, has_aim: bool, sales_only: bool) -> Contestants:
    """Return the user's `agents` for episodes of several periods, or else the usual ones.

    `has_aim` says whether there is a cost or a service level.
    """
    rules = [RECENT, RECENT_QUANTILE] if has_aim else [RECENT]
    usual = [*rules, STATIC, "point-forecast", REFERENCE]
    if not has_aim:
        usual.insert(0, "roll-forward")
    if sales_only:
        usual.append("sales-as-demand")
    return Contestants(
        shown=resolve(usual if agents is None else agents),
        needed=resolve([*rules, STATIC, REFERENCE]),
        is_users_choice=agents is not None,
    )


def daily_contestants(agents: Agents | None, has_stock: bool) -> Contestants:
    """Return the user's `agents` for a daily sheet, or else our advice and all of its rivals."""
    usual = [*SPREADSHEET_RULES, *([ACTUAL] if has_stock else []), REFERENCE]
    return Contestants(
        shown=resolve(usual if agents is None else agents),
        needed=resolve({name: name for name in usual} | {STATIC: REFERENCE}),  # one plan a day
        is_users_choice=agents is not None,
    )


def _key(spec: AgentSpec) -> object:
    """Return a value that is equal for two specs only if they are the same agent."""
    return spec.identity or id(spec)


def _cannot_use(spec: AgentSpec, problem: Problem) -> bool:
    """Return whether an agent cannot be built for a problem whose model changes each episode."""
    if spec.identity in FROM_THE_HISTORY or spec.build in (*PLANNERS, RollForward):
        return False
    if spec.build in (Lookahead, Optimal, Probing):  # each would tune itself for every episode
        return True
    return isinstance(caught(partial(spec.build, problem)), Failure)

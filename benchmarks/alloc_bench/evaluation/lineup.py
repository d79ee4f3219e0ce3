"""Decide which of the agents that the user named plays which scenario."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from alloc_bench.evaluation.agent_loading import AgentSpec, is_folder, resolve
from alloc_bench.evaluation.policy_folders import (
    SavedPolicy,
    files_by_scenario,
    named_models,
    policies_in,
)
from alloc_bench.evaluation.trials import Trial
from alloc_env import Problem, list_scenarios, load_scenario
from alloc_env.errors import notice, shortened
from alloc_env.problem import with_options


@dataclass(frozen=True)
class Lineup:
    """The agents of a comparison.

    Attributes:
        everywhere: by label, those that play every scenario.
        saved: the policies that play only what they were trained for.
    """

    everywhere: dict[str, Any]
    saved: list[SavedPolicy]

    @classmethod
    def of(
        cls, agents: dict[str, Any], known: list[Problem], models_choose_scenarios: bool
    ) -> "Lineup":
        """Return the lineup in which each folder among the `agents` stands for its policies.

        With `models_choose_scenarios`, an SB3 model that is named for a scenario plays only that.
        Its name may be that of a built-in scenario, or of one of the `known` problems.
        """
        folders = {label: Path(agent) for label, agent in agents.items() if is_folder(agent)}
        others = {label: agent for label, agent in agents.items() if label not in folders}
        in_folders = [each for folder in folders.values() for each in policies_in(folder, known)]
        models = named_models(others, known) if models_choose_scenarios else []
        for model in models:
            del others[model.label]
        return cls(everywhere=others, saved=in_folders + models)

    def scenarios(self, has_assumed_model: bool) -> list[Problem]:
        """Return the built-in problems that the saved policies were trained for.

        With an assumed model, a file from `train` records that model's problem, and does not count.
        """
        telling = [each for each in self.saved if each.is_sb3_model or not has_assumed_model]
        trained_for = dict.fromkeys((policy.scenario, policy.sales_only) for policy in telling)
        return [
            with_options(load_scenario(name), sales_only=sales_only)
            for name, sales_only in trained_for
            if name is not None and name in list_scenarios()
        ]

    def specs(
        self, trials: dict[str, Trial], family: str | None = None
    ) -> dict[str, dict[str, AgentSpec]]:
        """Return each trial's agents by label. With a `family`, one trial stands for all of it."""
        files = files_by_scenario(self.saved, trials, taken=list(self.everywhere))
        everywhere = resolve(self.everywhere, family)
        if family is None:
            self._announce_misnamed_models(trials)
        return {name: resolve(files[name], family) | everywhere for name in trials}

    def _announce_misnamed_models(self, trials: dict[str, Trial]) -> None:
        """Give a notice of each SB3 model that plays other scenarios than the one in its name."""
        for model in named_models(self.everywhere, [trial.problem for trial in trials.values()]):
            others = [name for name, trial in trials.items() if not model.is_for(trial)]
            if others:
                played = shortened(others, 4)
                notice(f"{model.path} is named for {model.scenario}, but plays {played}.")

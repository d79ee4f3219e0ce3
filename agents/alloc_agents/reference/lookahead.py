"""The shrinking horizon, allowing for what will be learned before each later period."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from alloc_agents.agent import Situation
from alloc_agents.reference.shrinking_horizon import ShrinkingHorizon
from alloc_agents.reference.tuning import best_setting
from alloc_env.checks import amounts
from alloc_env.demand.lognormal import LogNormal
from alloc_env.demand.mixture import Mixture
from alloc_env.demand.protocol import Marginals
from alloc_env.errors import NotApplicableError
from alloc_env.problem import Problem
from alloc_env.scenarios import Scenario

FORESIGHTS = (0.0, 0.25, 0.5, 0.75, 0.9, 1.0)


class Lookahead(ShrinkingHorizon):
    """Algorithm 2 plans as though nothing more will be learned; this agent does not.

    A later period has log variance v now, of which w will be left on the day. The agent plans with
    foresight x w + (1 - foresight) x v, at the same mean demand.

    Args:
        problem: a built-in scenario's name, a scenario file, or a `Problem`.
        foresight: from 0, the paper's policy, to 1. By default it is chosen by simulation, on paths
            that evaluation never uses, and stays 0 unless another wins by three standard errors.
        integer: allocate whole units only.
        sales_only: the agent sees its sales, and never the demand beyond a sell-out.
    """

    def __init__(
        self,
        problem: Scenario,
        foresight: float | None = None,
        *,
        integer: bool = False,
        sales_only: bool = False,
    ) -> None:
        super().__init__(problem, integer=integer, sales_only=sales_only)
        model = self.problem.demand
        if isinstance(model, LogNormal):
            self._final_std = model.gaussian.one_step_std
        elif isinstance(model, Mixture):
            self._final_std = np.stack([[c.gaussian.one_step_std] for c in model.components])
        else:
            raise NotApplicableError("it needs log-normal demand, or a mixture of log-normals")
        if foresight is None:
            foresight = _best_foresight(self.problem)
        self.foresight = float(amounts("foresight", foresight, 0, most=1))

    def outlook(self, now: Situation) -> Marginals:
        marginals = now.marginals
        if self.foresight == 0:
            return marginals
        variance = marginals.log_std**2
        learned = self.foresight * np.maximum(variance - self._final_std[..., now.time :] ** 2, 0)
        learned[..., 0] = 0
        log_std = np.sqrt(variance - learned)
        return replace(marginals, log_mean=marginals.log_mean + learned / 2, log_std=log_std)


@lru_cache(maxsize=4)
def _best_foresight(problem: Problem) -> float:
    return best_setting(problem, FORESIGHTS, Lookahead)

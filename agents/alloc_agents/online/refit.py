"""Learners that fit a log-normal after each episode, and run the shrinking horizon on it."""

from typing import Any

import numpy as np

from alloc_agents.agent import BatchAgent, Observations
from alloc_agents.estimation.lognormal import Estimate, Prior, estimate
from alloc_agents.reference.sales_as_demand import SalesAsDemand
from alloc_agents.reference.shrinking_horizon import ShrinkingHorizon
from alloc_env.checks import Array, Mask
from alloc_env.errors import NotApplicableError
from alloc_env.problem import Problem, Terms

# The prior was chosen on the tuning stream. It knows only the budget.
_LEVEL = 1.5  # of median demand, as a multiple of an even split
_DOUBT = 1.5
_LOG_STD = 0.4
_PRIOR_EPISODES = 4.0
_PERSISTENCE = 0.6

_ROUNDS = 2  # of EM after each episode, which goes on from the last estimate
_ZEROS_OF_A_CLOSED_PERIOD = 3


class Refit:
    """Plan with the estimate so far, whose covariance includes the doubt about its mean.

    With sales only, a period that sold out is a lower bound, both in the fit and in the episode.
    """

    _planner: type[BatchAgent] = ShrinkingHorizon

    def __init__(self, terms: Terms) -> None:
        self.terms = terms
        self._even = terms.budget / terms.horizon
        log_mean, identity = (
            np.full(terms.horizon, np.log(_LEVEL * self._even)),
            np.eye(terms.horizon),
        )
        self._prior = Prior(log_mean, _DOUBT, _LOG_STD, _PRIOR_EPISODES, _PERSISTENCE)
        self._seen = np.empty((0, terms.horizon))
        self._sold_out = np.empty((0, terms.horizon), bool)
        self._adopt(Estimate(log_mean, _LOG_STD**2 * identity, _DOUBT**2 * identity))

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[Array, Any]:
        return self._agent.predict(observation, state)

    def update(self, observation: Any) -> None:
        last = Observations.read(observation, self.terms)
        self._seen = np.vstack([self._seen, last.history])
        self._sold_out = np.vstack([self._sold_out, self._bounds(last)])
        demand = np.where(self._closed_periods() & ~self._sold_out, 1e-3 * self._even, self._seen)
        self._adopt(estimate(demand, self._sold_out, self._prior, self.estimate, rounds=_ROUNDS))

    def _bounds(self, last: Observations) -> Mask:
        """Where demand is taken to be at least what was seen."""
        return np.zeros(last.history.shape, bool) if last.sold_out is None else last.sold_out

    def _closed_periods(self) -> Mask:
        """The estimator passes over zeros, and so would never give up on these periods."""
        zeros = np.count_nonzero((self._seen == 0) & ~self._sold_out, axis=0)
        return (zeros >= _ZEROS_OF_A_CLOSED_PERIOD) & ~self._seen.any(axis=0)

    def _adopt(self, found: Estimate) -> None:
        terms, self.estimate = self.terms, found
        problem = Problem(terms.prices, terms.budget, found.model())
        self._agent = self._planner(problem, integer=terms.integer, sales_only=terms.sales_only)


class RefitOnSales(Refit):
    """`Refit` making the usual mistake: it takes sales for demand."""

    _planner = SalesAsDemand

    def __init__(self, terms: Terms) -> None:
        if not terms.sales_only:
            raise NotApplicableError("it is for sales only")
        super().__init__(terms)

    def _bounds(self, last: Observations) -> Mask:
        return super()._bounds(last) & (last.history == 0)  # nothing allocated, nothing seen

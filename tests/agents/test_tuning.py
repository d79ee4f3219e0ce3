import numpy as np
from problems import small

from alloc_agents import Static
from alloc_agents.reference.tuning import best_setting


class Holding(Static):
    """Keeps back a share of each allocation, which can only lose."""

    def __init__(self, problem, share, played):
        super().__init__(problem)
        self.share, self.played = share, played

    def allocate(self, now):
        self.played.append(len(now.remaining) * (now.time == 0))
        return super().allocate(now) * (1 - self.share)


def choose(*settings):
    played = []
    chosen = best_setting(small(), settings, lambda problem, s: Holding(problem, s, played))
    return chosen, np.sum(played)


def test_a_clear_choice_is_made_on_the_first_eighth_of_the_paths():
    assert choose(0.5, 0.2, 0.0, 0.9) == (0.0, 4 * 250)


def test_the_first_setting_stays_unless_another_surely_earns_more():
    assert choose(0.0, 0.3)[0] == 0.0
    assert choose(1e-12, 0.0)[0] == 1e-12

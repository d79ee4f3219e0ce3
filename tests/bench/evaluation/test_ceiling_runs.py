import numpy as np
import pytest
from problems import MODELS, small

from alloc_agents.estimation.intervals import mean_of
from alloc_bench import compare
from alloc_bench.evaluation import ceiling_runs, runner
from alloc_bench.evaluation.trials import Outcome, Trial

PROBLEM = small(MODELS["mixture"])


@pytest.fixture(scope="module")
def ceilings():
    """From as few paths as will do, and from all. No option below bears on them."""
    trial = Trial(PROBLEM, PROBLEM, 2_000)
    few = ceiling_runs.play_ceiling(trial)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(ceiling_runs, "_NOISE", 0)
        return few, ceiling_runs.play_ceiling(trial)


@pytest.mark.parametrize("options", [{}, {"sales_only": True}, {"assume": small()}])
def test_few_paths_give_the_ceiling_of_all_of_them(options, ceilings, monkeypatch):
    def scored_against(ceiling):
        monkeypatch.setattr(runner, "play_ceiling", lambda trial: ceiling)
        return compare(PROBLEM, "static", episodes=2_000, **options)

    few, every = map(scored_against, ceilings)
    assert "comes from the first" in few["ceiling"].note
    assert every["ceiling"].note is None
    (low, high), (own_low, own_high) = every["ceiling"].ci95, few["ceiling"].ci95
    assert few["ceiling"].mean == pytest.approx(every["ceiling"].mean, abs=(high - low) / 8)
    assert own_high - own_low == pytest.approx(high - low, rel=0.05)
    low, high = few["static"].share_of_ceiling_ci95
    assert low < every["static"].share_of_ceiling < high


def test_the_interval_covers_the_true_mean_even_where_the_gap_is_the_noisy_part():
    rng, none, covered = np.random.default_rng(0), np.zeros((100, 1)), []
    for _ in range(1_000):
        expected = rng.normal(100, 1, 1_000)
        ceiling = Outcome(expected[:100] + rng.normal(5, 1, 100), none, slopes=none)
        values = ceiling_runs.extrapolate_ceiling(ceiling, Outcome(expected, none, expected), 1_000)
        low, high = mean_of(values)[1]
        covered.append(low < 105 < high)
    assert np.mean(covered) == pytest.approx(0.95, abs=0.02)

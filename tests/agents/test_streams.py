"""Nothing is tuned on the paths that it is then scored on."""

import numpy as np
import pytest
from problems import ar1, small

from alloc_agents import Ceiling, Lookahead
from alloc_agents.simulation import Stream, sample_paths


@pytest.mark.parametrize("build", [Lookahead, Ceiling])
def test_settings_are_chosen_on_other_paths_than_evaluations(build):
    model, drawn = ar1(), []
    scored = [sample_paths(small(model), 1_000, Stream.EVALUATION, seed) for seed in range(3)]
    sample = model.sample
    model.sample = lambda rng, count: drawn.append(sample(rng, count)) or drawn[-1]
    build(small(model))
    assert drawn
    assert not np.isin(np.vstack(drawn), scored).any()

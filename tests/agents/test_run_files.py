"""No run writes over another's work, whenever the other begins."""

import pytest
from problems import small

from alloc_agents import train
from alloc_agents.learning.policy import read_policy
from alloc_env import InputError, save_scenario


def run(out, seed, **options):
    return train(small(), "pathwise", out=out, steps=4_000, seed=seed, **options)


def once(action):
    """Return a `progress` function that does `action` after the first update."""
    waiting = [action]
    return lambda done, total: waiting and waiting.pop()()


def interrupt():
    raise KeyboardInterrupt


def test_a_second_run_is_refused_while_the_first_is_under_way(tmp_path):
    def second():
        with pytest.raises(InputError, match="holds another run"):
            run(tmp_path / "p", seed=2)

    run(tmp_path / "p", seed=1, progress=once(second))
    assert read_policy(tmp_path / "p").record["seed"] == 1


@pytest.mark.parametrize("first_restarts", [False, True])
def test_a_run_stops_if_another_has_taken_its_place(first_restarts, tmp_path):
    out = tmp_path / "p"
    with pytest.raises(InputError, match="another run has written"):
        run(out, 1, restart=first_restarts, progress=once(lambda: run(out, 2, restart=True)))
    second = read_policy(out).record
    assert second["seed"] == 2
    assert str(second["log"][-1]["policy"]) in (tmp_path / "p.log.csv").read_text()
    assert not (tmp_path / "p.checkpoint").exists()


def test_following_the_notice_resumes_a_restarted_run(tmp_path, caplog):
    run(tmp_path / "p", seed=1)
    with pytest.raises(KeyboardInterrupt):
        run(tmp_path / "p", seed=2, restart=True, progress=once(interrupt))
    assert "again without --restart" in caplog.text
    assert read_policy(tmp_path / "p").record["seed"] == 1
    assert run(tmp_path / "p", seed=2).record["seed"] == 2
    assert "Resuming" in caplog.text


@pytest.mark.parametrize("name", ["p", "p.checkpoint", "p.log.csv"])
def test_a_run_never_replaces_its_scenario(name, tmp_path):
    save_scenario(small(), tmp_path / name)
    with pytest.raises(InputError, match="is an input"):
        train(tmp_path / name, "pathwise", out=tmp_path / "p", steps=1, restart=True)

"""The `seqalloc train` command."""

import os
from typing import Any

import click
from click.core import ParameterSource

from alloc_bench.cli.help import Command
from alloc_bench.cli.options import (
    horizon_option,
    jobs_option,
    range_option,
    sales_only_option,
    scenarios_option,
    scheduler_option,
)
from alloc_bench.cli.outputs import Output, Outputs
from alloc_bench.cli.terminal import complain_of_failures, progress_bar, say, say_line
from alloc_support.text import Table, decimals, render


@click.command(
    cls=Command,
    examples=[
        "--out mine.npz",
        "--scenario presale-20 --sales-only --seed 0 --seed 1 --jobs 2 --out runs",
        "--family markov --agent pooled-pathwise --out markov.npz",
        "--family presale --sales-only --belief --agent pooled-ppo --out belief.npz",
    ],
)
@scenarios_option
@click.option(
    "--family", metavar="markov|presale", help="Train on a new problem of it in each episode."
)
@horizon_option
@range_option
@click.option(
    "--agent",
    "agents",
    multiple=True,
    default=["ppo"],
    metavar="NAME",
    help="ppo or ppo-informed, with engineered features; plain-ppo or pathwise, on the raw "
    "observation; pooled-ppo or pooled-pathwise, for a family. May be repeated.  [default: ppo]",
)
@click.option(
    "--steps", type=int, metavar="N", help="Train for at least so many.  [default: 4000000]"
)
@click.option(
    "--seed",
    "seeds",
    multiple=True,
    default=[0],
    metavar="S",
    help="Fixes the run. May be repeated.  [default: 0]",
)
@click.option(
    "--out", required=True, metavar="PATH", help="A file; for several runs or a cluster, a folder."
)
@sales_only_option
@click.option(
    "--belief", is_flag=True, help="In presale, show a pooled learner the exact chance of a hit."
)
@click.option("--restart", is_flag=True, help="Discard earlier work at --out.")
@click.option("--tensorboard", metavar="DIR", help="Also log evaluations for TensorBoard.")
@jobs_option
@scheduler_option
def train(
    scenarios: tuple[str, ...],
    agents: tuple[str, ...],
    seeds: tuple[int, ...],
    out: str,
    jobs: int,
    scheduler: str | None,
    **given: Any,
) -> int:
    """Train a policy, and write it to a file that runs in NumPy alone.

    Ctrl-C keeps the work, and the same command resumes it. Several seeds end with their summary.
    """
    import alloc_agents
    import alloc_bench
    from alloc_bench.evaluation.training_runs import summarize_runs
    from alloc_env.errors import printable
    from alloc_env.scenarios import NOT_GIVEN

    if click.get_current_context().get_parameter_source("scenarios") is ParameterSource.DEFAULT:
        scenarios = (NOT_GIVEN,)
    options = {key: value for key, value in given.items() if value is not None}
    single = len(scenarios) * len(agents) * len(seeds) == 1 and scheduler is None
    to_one_file = single and not (out.endswith("/") or os.path.isdir(out))  # noqa: PTH112
    Outputs(*_outputs(out, to_one_file, given["tensorboard"]), inputs=scenarios)
    if to_one_file:
        with progress_bar("Training steps", in_logs=True) as progress:
            policy = alloc_agents.train(
                scenarios[0], agents[0], out=out, seed=seeds[0], progress=progress, **options
            )
        last = dict(policy.record["log"][-1])
        title = printable(f"{out}: mean revenue in validation after {last.pop('steps'):,} steps")
        places = decimals(last["oracle"])
        cells = [[name, f"{value:,.{places}f}"] for name, value in last.items()]
        say(render(Table(title, [["agent", "mean"], *cells], [])))
        return 0
    with progress_bar("Training runs", in_logs=True) as progress:
        options |= {"jobs": jobs, "scheduler": scheduler, "progress": progress}
        reasons = alloc_bench.train_many(scenarios, agents, seeds, out=out, **options)
    trained = [path for path, reason in reasons.items() if reason is None]
    for path in trained:
        say_line(str(path))
    if len(set(seeds)) > 1 and trained:
        with progress_bar("Scoring") as progress:
            summary = summarize_runs(
                scenarios,
                given["family"],
                trained,
                given["sales_only"],
                jobs=jobs,
                scheduler=scheduler,
                progress=progress,
            )
        say(f"\n{summary}")
    return complain_of_failures({str(path): reason for path, reason in reasons.items() if reason})


def _outputs(out: str, to_one_file: bool, tensorboard: str | None) -> list[Output]:
    """Return all that training writes as it goes: each policy has a checkpoint and a log."""
    endings = ("", ".checkpoint", ".log.csv")
    board = Output("--tensorboard", tensorboard, holds=["events.out.tfevents.*"])
    if to_one_file:
        return [*(Output("--out", out + ending) for ending in endings), board]
    return [Output("--out", out, holds=[f"*.seed-*.npz{ending}" for ending in endings]), board]

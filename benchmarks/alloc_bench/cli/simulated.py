"""The commands that start from a scenario: compare, train, scenarios and plan."""

import re
from pathlib import Path
from typing import Any

import click

from alloc_bench.cli.output import (
    check_outputs,
    complain,
    deliver,
    deliver_results,
    json_option,
    progress_bar,
    report_option,
    say,
)
from alloc_bench.terminal import Table, amount, decimals, printable, render, wrap

DECIMAL_MARKS = {None: None, "point": ".", "comma": ","}

scenarios_option = click.option(
    "--scenario",
    "scenarios",
    multiple=True,
    default=["paper-20"],
    metavar="NAME|FILE",
    help="May be repeated.  [default: paper-20]",
)
agents_option = click.option(
    "--agent",
    "agents",
    multiple=True,
    metavar="NAME",
    help="roll-forward, static, point-forecast, shrinking-horizon, lookahead, optimal, ppo, "
    "ppo-informed, a file from train, an SB3 .zip (loading one runs code), or module:factory. "
    "May be repeated.",
)
decimal_option = click.option(
    "--decimal", type=click.Choice(["point", "comma"]), help="The decimal mark, if in doubt."
)
integer_option = click.option("--integer", is_flag=True, help="Allocate whole units only.")
jobs_option = click.option("--jobs", default=1, metavar="N", help="Use N local processes.")
scheduler_option = click.option("--scheduler", metavar="ADDRESS", help="Use a Dask cluster.")


def number_list(option: str, text: str) -> list[float]:
    try:
        return [float(part) for part in re.split(r"\s*,\s*|\s+", text.strip()) if text.strip()]
    except ValueError:
        raise click.UsageError(f"{option} takes numbers like 31,48.5, not {text!r}") from None


@click.command()
@scenarios_option
@agents_option
@click.option("--episodes", type=int, metavar="N", help="[default: 1000, or all that are replayed]")
@click.option("--seed", default=0, metavar="S", show_default=True, help="Fixes the demand paths.")
@click.option("--replay", metavar="PATHS.csv", help="Recorded demand, one path a row.")
@decimal_option
@click.option("--assume", metavar="NAME|FILE", help="Give agents this scenario's demand model.")
@integer_option
@click.option("--ceiling/--no-ceiling", default=True, help="The ceiling is computed by default.")
@json_option
@report_option
@jobs_option
@scheduler_option
@click.option("--keep", metavar="DIR", help="Keep finished runs here, and resume from them.")
def compare(
    scenarios: tuple[str, ...],
    agents: tuple[str, ...],
    decimal: str | None,
    json_file: str | None,
    report: str | None,
    **options: Any,
) -> int:
    """Score agents against the ceiling and the oracle.

    All play the same demand paths. With no --agent, the built-in ones that apply are run.
    """
    import alloc_bench

    check_outputs(json_file, report, options["replay"], options["assume"], *scenarios, *agents)
    with progress_bar("Comparing") as progress:
        results = alloc_bench.compare(
            scenarios, agents or None, decimal=DECIMAL_MARKS[decimal], progress=progress, **options
        )
    return deliver_results(results, json_file, report)


@click.command()
@scenarios_option
@click.option(
    "--agent",
    "agents",
    multiple=True,
    default=["ppo"],
    metavar="ppo|ppo-informed",
    help="May be repeated.  [default: ppo]",
)
@click.option("--steps", type=int, metavar="N", help="[default: 4000000]")
@click.option(
    "--seed",
    "seeds",
    multiple=True,
    default=[0],
    metavar="S",
    help="May be repeated.  [default: 0]",
)
@click.option("--out", required=True, metavar="PATH", help="A file, or for several runs a folder.")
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
    """Train PPO, and write a policy file that runs in NumPy alone.

    Ctrl-C keeps the work, and the same command resumes it.
    """
    import alloc_agents
    import alloc_bench

    options = {key: value for key, value in given.items() if value is not None}
    single = len(scenarios) * len(agents) * len(seeds) == 1 and scheduler is None
    if single and not (out.endswith("/") or Path(out).is_dir()):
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
    for path, reason in reasons.items():
        if reason is None:
            say(printable(str(path)))
        else:
            complain(f"{path} failed: {reason}")
    return int(any(reasons.values()))


@click.command()
def scenarios() -> None:
    """List the built-in scenarios, and the question that each asks."""
    from alloc_env import list_scenarios

    for name, question in list_scenarios().items():
        say(wrap(f"{name:16}{question}", indent=16))


@click.command()
@click.option("--scenario", required=True, metavar="NAME|FILE")
@click.option("--observed", default="", metavar="31,48.5", help="The demand seen so far.")
@click.option("--remaining", type=float, metavar="UNITS", help="The budget that is left.")
@integer_option
@json_option
def plan(
    scenario: str, observed: str, remaining: float | None, integer: bool, json_file: str | None
) -> None:
    """Say what to allocate now, and the plan for the periods after."""
    import alloc_bench

    check_outputs(json_file, None, scenario)
    seen = number_list("--observed", observed)
    advice = alloc_bench.plan(scenario, seen, remaining, integer=integer)
    whole = all(units.is_integer() for units in advice.plan)
    style = f",.{0 if whole else decimals(max(advice.plan), 4)}f"
    cells = [[str(t), f"{units:{style}}"] for t, units in enumerate(advice.plan, advice.period)]
    price, revenue = advice.shadow_price, advice.plan_expected_revenue
    notes = [
        f"Shadow price: {amount(price, 4)} for one more unit of budget.",
        f"Expected revenue from here: {amount(revenue, 5)}, without re-planning.",
    ]
    title = f"Allocate {advice.allocate_now:{style}} now, in period {advice.period}."
    text = render(Table(title, [["period", "allocation"], *cells], notes))
    deliver(text, advice.to_json(), json_file)


COMMANDS = [compare, train, scenarios, plan]

"""`seqalloc scenarios`: list the built-in scenarios."""

import click

from alloc_bench.cli.help import Command
from alloc_bench.cli.terminal import say
from alloc_support.text import wrap


@click.command(cls=Command, examples=[""])
def scenarios() -> None:
    """List the built-in scenarios, and the question that each asks."""
    from alloc_env import list_scenarios

    for name, question in list_scenarios().items():
        say(wrap(f"{name:16}{question}", indent=16))

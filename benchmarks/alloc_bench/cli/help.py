"""`--help`, with the options in groups, and examples at the end."""

from typing import Any

import click

TYPED_WORDS = "seqalloc.typed"  # in a context's `meta`: what follows the command's name
_USUAL = "What most people need"
_GROUPS = {
    "What to run": "scenario family split horizon range belief agent episodes runs steps seed "
    "replay assume baseline ceiling",
    "Columns of the history": "time demand count episode episode-by prices sold-out in-stock "
    "stock using series series-columns revenue",
    "The calendar": "now since closed cumulative countdown",
    "Rules": "budget cost service products sales-only integer at-least at-most",
    "The episode so far": "observed allocated remaining",
    "Fitting": "model context holdout refit",
    "Rows, periods and gaps": "where resample aggregate stamps starts fill missing clip-negative",
    "If detection fails": "columns delimiter decimal date-order time-format timezone encoding "
    "sheet",
    "Output": "score baselines json out returns report restart tensorboard",
    "Where to run": "jobs scheduler keep",
}
_GROUP_OF = {f"--{flag}": group for group, flags in _GROUPS.items() for flag in flags.split()}


class Command(click.Command):
    """A command whose help has groups of options, and examples.

    Each of `examples` is what follows the command's name. The `usual` flags are listed first.
    """

    def __init__(
        self, *arguments: Any, examples: list[str], usual: str = "", **settings: Any
    ) -> None:
        super().__init__(*arguments, **settings)
        self.group_of = _GROUP_OF | {f"--{flag}": _USUAL for flag in usual.split()}
        self.examples = [f"seqalloc {self.name} {words}".strip() for words in examples]

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        """Refuse a family's or a history's single-valued option, if it is given twice.

        Click would take the last value, and so drop a column of `--demand a --demand b` in silence.
        The other options keep doing that, since scripts may rely on it.
        """
        if not ctx.resilient_parsing:
            reads_history = any(each.name == "episode_by" for each in self.params)
            given = self.make_parser(ctx).parse_args(list(args))[2]
            for option in (each for each in given if isinstance(each, click.Option)):
                may_repeat = option.multiple or (option.is_flag and not option.secondary_opts)
                is_checked = reads_history or option.name in ("family", "split", "horizon")
                if is_checked and given.count(option) > 1 and not may_repeat:
                    names = " or ".join([*option.opts, *option.secondary_opts])
                    raise click.UsageError(f"{names} is given twice, but takes one value", ctx)
        ctx.meta[TYPED_WORDS] = list(args)
        return super().parse_args(ctx, args)

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        """Write the options in their groups."""
        groups: dict[str, list[Any]] = {name: [] for name in [_USUAL, *_GROUPS, "Help"]}
        for parameter in self.get_params(ctx):
            record = parameter.get_help_record(ctx)
            if record is not None and isinstance(parameter, click.Option):
                groups[self.group_of.get(parameter.opts[0], "Help")].append(record)
        for group, records in groups.items():
            if records:
                with formatter.section(group):
                    formatter.write_dl(records, col_max=24)

    def format_epilog(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        """Write the examples."""
        with formatter.section("Examples" if len(self.examples) > 1 else "Example"):
            formatter.write("".join(f"  {example}\n" for example in self.examples))

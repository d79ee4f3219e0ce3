"""End the error for a file that lacks its options with a whole command that would read it."""

import inspect
import os
import shlex
import subprocess
from collections.abc import Callable
from functools import wraps
from typing import Any

import click

from alloc_bench.cli.help import TYPED_WORDS
from alloc_bench.cli.options import DECIMAL_MARKS
from alloc_bench.cli.terminal import complain, say_line

Keywords = dict[str, Any]

_AIMS = ("cost", "service", "products", "budget", "remaining")
_EXAMPLE_COST = "35%"
_FOR_A_BUDGET = {"episode": "week", "resample": "1d", "fill": "zero"}


def suggesting_a_command(command: Any, reading_keywords: Callable[..., Keywords]) -> Any:
    """Return the function `command`, made to suggest a whole command if options are missing.

    `reading_keywords` turns the values of its options into keywords of `read_history`.
    """

    @wraps(command)
    def with_a_suggestion(**values: Any) -> Any:
        from alloc_planner.history.errors import MissingOptionsError

        try:
            return command(**values)
        except MissingOptionsError as error:
            is_fit = click.get_current_context().command.name == "fit"  # it has no daily job
            lines = [] if is_fit else _suggestion(values, reading_keywords(**values))
            if not lines:
                raise
            complain(str(error))
            for line in lines:
                say_line(line, err=True)
            return 2

    return with_a_suggestion


def _suggestion(values: Keywords, keywords: Keywords) -> list[str]:
    """Return the lines that suggest a command, which is the last; none if nothing comes to mind.

    `values` are those of the command's options, and `keywords` has them for `read_history`.
    """
    from alloc_planner import require_data_extra

    if not values["files"]:
        return []
    require_data_extra()
    from alloc_planner.history.reading import read_history
    from alloc_planner.history.suggesting.suggestion import suggest_keywords

    for_reading = inspect.signature(read_history).parameters.keys() - {"cost"}
    given = {name: value for name, value in keywords.items() if name in for_reading}
    added: Keywords = {}
    has_a_budget = values.get("budget") is not None or values.get("remaining") is not None
    if has_a_budget and not (values["episode"] or values["episode_by"]):
        added = {name: value for name, value in _FOR_A_BUDGET.items() if not values[name]}
    found = suggest_keywords(values["files"], given | added, values["prices"] is not None)
    if found is None:
        return []
    added |= found.keywords
    if found.obstacle is not None:
        return [f"Its columns suggest {_quoted(_as_words(added))}, but then: {found.obstacle}"]

    lines = []
    if found.keywords:
        lines.append("This command is a guess from the file's columns, so check them.")
    if found.doubtful:
        doubtful = _quoted(_as_words({name: added[name] for name in found.doubtful}))
        lines.append(f"The file cannot be read without an option such as {doubtful}; check that.")
    if "cost" in values and all(values.get(aim) is None for aim in _AIMS):
        added["cost"] = _EXAMPLE_COST
        lines.append(
            f"{_EXAMPLE_COST} is only an example: put in the share of the price that a unit costs "
            "you, or give --service or --products."
        )
    return ["", *lines, "", "  " + _whole_command(_as_words(added))] if added else []


def _as_words(keywords: Keywords) -> list[str]:
    """Return the words of a command line that give `keywords`."""
    words: list[str] = []
    for name, value in keywords.items():
        flag = "--prices" if name == "price" else f"--{name.replace('_', '-')}"
        if name == "series_columns":
            value = ",".join(map(_as_csv_cell, value))
        elif name == "decimal":
            value = next(word for word, mark in DECIMAL_MARKS.items() if mark == value)
        for each in value if isinstance(value, list) else [value]:
            words += [flag] if each is True else [flag, each]
    return words


def _as_csv_cell(text: str) -> str:
    """Return `text` in quotation marks if it has a comma or such a mark, and otherwise as it is."""
    return '"' + text.replace('"', '""') + '"' if "," in text or '"' in text else text


def _whole_command(added: list[str]) -> str:
    """Return the command that the user typed, with the `added` words among its options."""
    context = click.get_current_context()
    typed = context.meta[TYPED_WORDS]
    end = typed.index("--") if "--" in typed else len(typed)
    return _quoted(["seqalloc", str(context.command.name), *typed[:end], *added, *typed[end:]])


def _quoted(words: list[str]) -> str:
    """Return `words` as this system's shell must be given them."""
    return subprocess.list2cmdline(words) if os.name == "nt" else shlex.join(words)

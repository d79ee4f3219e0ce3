"""Tell which method a row is a run of, and with which seed."""

import re
from typing import NamedTuple

from alloc_bench.report.rows import Row
from alloc_env.errors import notice, shortened
from alloc_env.files import file_stem

NO_SEED = -1  # of an agent that is its method's only run
WITH_BELIEF = "+belief"  # ends the name of a method that is shown the exact chance of a hit

_SEEDED = re.compile(r"(.+)\.seed-(\d{1,18})(?:\.zip)?")  # as in mine.seed-3
_LIKE_A_PATH = re.compile(r"[/\\]|\.npz$")


class MethodKey(NamedTuple):
    """What makes a method. Runs with the belief, or of other lengths, are methods of their own."""

    name: str  # without `WITH_BELIEF`
    belief: bool
    steps: int | None

    def __str__(self) -> str:
        return self.name + WITH_BELIEF if self.belief else self.name


def method_and_seed(row: Row) -> tuple[MethodKey, int]:
    """Return the row's method and its training seed, which is `NO_SEED` if it has none.

    A label such as mine.seed-3 goes before what a policy file says of itself.
    """
    if seeded := _SEEDED.fullmatch(row.agent):
        name, seed, steps = _without_scenario(seeded[1], row), int(seeded[2]), row.training_steps
    elif row.method is not None and row.training_seed is not None:
        name, seed, steps = row.method, row.training_seed, row.training_steps
    else:
        name, seed, steps = row.agent, NO_SEED, None
    belief = row.belief or name.endswith(WITH_BELIEF)
    return MethodKey(name.removesuffix(WITH_BELIEF), belief, steps), seed


def _without_scenario(label: str, row: Row) -> str:
    """Return a label such as runs/paper-20.mine without the row's scenario or family: runs/mine.

    A single SB3 model is labelled with its path, and is one method on all scenarios.
    """
    named_for = re.escape(file_stem(row.family or row.scenario))
    return re.sub(rf"(^|[/\\]){named_for}\.", r"\1", label)


def method_names(rows: list[Row]) -> dict[MethodKey, str]:
    """Return a name for each method of the rows, with its steps where only those tell it apart."""
    keys = dict.fromkeys(method_and_seed(row)[0] for row in rows)
    plain_names = [str(key) for key in keys]
    return {
        key: str(key)
        if key.steps is None or plain_names.count(str(key)) == 1
        else f"{key} ({key.steps:,} steps)"
        for key in keys
    }


def announce_unused_labels(rows: list[Row]) -> None:
    """Give a notice of the user's labels that give way to the method which a policy file names."""
    labels = dict.fromkeys(
        row.agent
        for row in rows
        if row.method not in (None, row.agent)
        and not (_SEEDED.fullmatch(row.agent) or _LIKE_A_PATH.search(row.agent))
    )
    if labels:
        notice(
            f"These are pooled under the method that their policy files name: {shortened(labels)}. "
            "A label that ends in .seed-N, as mine.seed-0 does, keeps its own name."
        )

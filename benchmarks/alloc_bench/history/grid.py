"""Columns of text, held by Arrow so that a million rows take little time and room."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pyarrow.compute as pc
from numpy.typing import NDArray

from alloc_bench.history.delimited import SAMPLE_ROWS, Line
from alloc_env.checks import Indices, Mask
from alloc_env.errors import InputError

MAX_CELLS = 50_000_000

Texts: TypeAlias = Any  # a pyarrow.StringArray without nulls


@dataclass(frozen=True)
class Grid:
    """All the cells of a file, before a header is looked for."""

    columns: list[Texts]  # without space around the cells
    lines: Indices  # each row's number in the file
    delimiter: str = ","
    headed: bool = False  # the first row is known to be the header

    def head(self, rows: int = SAMPLE_ROWS) -> list[list[str]]:
        """The cells of the first so many `rows`."""
        columns = [column[:rows].to_pylist() for column in self.columns]
        return [list(row) for row in zip(*columns, strict=True)]

    def filled_lines(self) -> list[Line]:
        """The rows that are not blank, each after its number."""
        rows = zip(self.lines.tolist(), self.head(len(self.lines)), strict=True)
        return [(line, cells) for line, cells in rows if any(cells)]


def check_size(cells: int) -> None:
    """Raise `InputError` if a table of so many `cells` is beyond the limit."""
    if cells > MAX_CELLS:
        raise InputError(f"the table is beyond the limit of {MAX_CELLS:,} cells")


def distinct(texts: Texts) -> tuple[Indices, list[str]]:
    """Each cell's place among the different texts, and those, in the order of first appearance."""
    encoded = texts.dictionary_encode()
    return encoded.indices.to_numpy().astype(np.intp), encoded.dictionary.to_pylist()


def map_distinct(texts: Texts, function: Callable[[str], Any], kind: Any) -> NDArray[Any]:
    """`function` of every cell, called once for each different text."""
    codes, values = distinct(texts)
    return np.array([function(value) for value in values], kind)[codes]


def as_mask(truths: Any) -> Mask:
    """Arrow's `truths` as a NumPy array."""
    return truths.to_numpy(zero_copy_only=False)


def equal_to(texts: Texts, text: str) -> Mask:
    """Which of `texts` are exactly `text`."""
    return as_mask(pc.equal(texts, text))


def matching(texts: Texts, pattern: str) -> Mask:
    """Which of `texts` hold a match of `pattern`, in any case. Arrow has no look-around."""
    return as_mask(pc.match_substring_regex(texts, pattern, ignore_case=True))


def may_hold_words(texts: Texts) -> bool:
    """Whether a cell may begin with a letter. Far faster than a search: digits sort first."""
    return (pc.max(texts).as_py() or "") >= "A"

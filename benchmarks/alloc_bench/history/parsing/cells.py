"""Operations on columns of text, which Arrow holds so that a million rows stay fast and small."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
import pyarrow.compute as pc
from numpy.typing import NDArray

from alloc_env.checks import Indices, Mask

Texts: TypeAlias = Any  # a pyarrow.StringArray without nulls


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


def as_it_was(texts: Texts) -> Texts:
    """`texts` without the apostrophe that keeps a spreadsheet from running such as =A1."""
    return pc.replace_substring_regex(texts, r"^'(\s*[=+\-@])", r"\1")

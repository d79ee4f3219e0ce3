"""Operations on columns of text, which Arrow holds so that a million rows stay fast and small."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
import pyarrow.compute as pc
from numpy.typing import NDArray

from alloc_env.checks import Indices, Mask

Texts: TypeAlias = Any  # a pyarrow.StringArray without nulls


def distinct(texts: Texts) -> tuple[Indices, list[str]]:
    """Return each cell's place among the different texts, and those in order of appearance."""
    encoded = texts.dictionary_encode()
    return encoded.indices.to_numpy().astype(np.intp), encoded.dictionary.to_pylist()


def map_distinct(texts: Texts, function: Callable[[str], Any], kind: Any) -> NDArray[Any]:
    """Return `function` of every cell, as an array of `kind`. It is called once for each text."""
    codes, values = distinct(texts)
    return np.array([function(value) for value in values], kind)[codes]


def as_mask(truths: Any) -> Mask:
    """Return Arrow's `truths` as a NumPy array."""
    return truths.to_numpy(zero_copy_only=False)


def equal_to(texts: Texts, text: str) -> Mask:
    """Return which of `texts` are exactly `text`."""
    if not text:
        return np.diff(_buffers(texts)[0]) == 0
    return as_mask(pc.equal(texts, text))


def matching(texts: Texts, pattern: str) -> Mask:
    """Return which of `texts` hold a match of `pattern`, in any case. Arrow has no look-around."""
    return as_mask(pc.match_substring_regex(texts, pattern, ignore_case=True))


def may_hold_words(texts: Texts) -> bool:
    """Return whether any of `texts` may begin with a letter.

    This looks only at first bytes, among which digits sort first, and is far faster than a search.
    """
    offsets, data = _buffers(texts)
    return len(data) > 0 and bool(data.take(offsets[:-1], mode="clip").max(initial=0) >= ord("A"))


def trimmed(texts: Texts) -> Texts:
    """Return `texts` without space around them. Their outermost bytes often show there is none."""
    offsets, data = _buffers(texts)
    for edge in (offsets[:-1], offsets[1:] - 1) if len(data) else ():
        outermost = data.take(edge, mode="clip")
        if outermost.min(initial=255) <= ord(" ") or outermost.max(initial=0) > ord("~"):
            return pc.utf8_trim_whitespace(texts)
    return texts


def _buffers(texts: Texts) -> tuple[NDArray[np.int32], NDArray[np.uint8]]:
    """Return the offsets at which `texts` begin and the last ends, and the bytes that hold them."""
    _, offsets, data = texts.buffers()
    places = np.frombuffer(offsets, np.int32, len(texts) + 1, 4 * texts.offset)
    return places, np.frombuffer(data or b"", np.uint8)[: places[-1]]


def unguarded(texts: Texts) -> Texts:
    """Return `texts` without the apostrophe that keeps a spreadsheet from running such as =A1."""
    return pc.replace_substring_regex(texts, r"^'(\s*[=+\-@])", r"\1")

"""Holding back notices while reading, so that a thousand files or series give a few lines."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

from alloc_env.errors import RoutineNotice, held_notices, notice

MOST_LINES = 14  # leaves room, within twenty, for what the command says afterwards

# What differs between notices of one kind: 1,234 or 'a name', and the list after a colon.
_PARTICULARS = re.compile(r"\d[\d,.]*|'[^']*'|: .*")


class NoticeGatherer:
    """Collects notices, and shows those that differ only in their particulars as one line."""

    def __init__(self) -> None:
        self._by_kind: dict[str, dict[str, list[str]]] = {}  # the subjects of each text

    def add(self, texts: list[str], subject: str = "") -> None:
        """Keep `texts` for `lines`. The `subject` is the series that they are about."""
        for text in texts:
            alike = self._by_kind.setdefault(_PARTICULARS.sub("", text), {})
            alike.setdefault(text, []).append(subject)

    def lines(self) -> list[str]:
        """Return one line for each kind of notice, and at most `MOST_LINES`.

        If there are too many, routine ones are the first to go.
        """
        lines = [_as_one_line(alike) for alike in self._by_kind.values()]
        if len(lines) <= MOST_LINES:
            return lines
        lines.sort(key=lambda line: isinstance(line, RoutineNotice))
        shown, unsaid = lines[: MOST_LINES - 1], lines[MOST_LINES - 1 :]
        return [*shown, f"And {len(unsaid)} more notices; see `seqalloc read`."]


def _as_one_line(subjects_by_text: dict[str, list[str]]) -> str:
    """Return the first notice after its subject, with the number of others. It stays routine."""
    text, subjects = next(iter(subjects_by_text.items()))
    line = f"{subjects[0]}: {text}" if subjects[0] else str(text)
    if others := sum(len(set(each)) for each in subjects_by_text.values()) - 1:
        line += f" (And {others:,} more like it.)"
    return RoutineNotice(line) if isinstance(text, RoutineNotice) else line


@contextmanager
def grouped_notices() -> Iterator[NoticeGatherer]:
    """Yield a gatherer, hold back the block's notices, and give them all grouped when it ends."""
    gatherer = NoticeGatherer()
    try:
        with held_notices() as held:
            yield gatherer
    finally:
        gatherer.add(held)
        for line in gatherer.lines():
            notice(line)

"""Holding back notices while reading, so that a thousand files or series give a few lines."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

from alloc_env.errors import held_notices, notice

MOST_LINES = 14  # leaves room, within twenty, for what the command says afterwards

# What differs between notices of one kind: 1,234 or 'a name', and the list after a colon.
_PARTICULARS = re.compile(r"\d[\d,.]*|'[^']*'|: .*")


class NoticeGatherer:
    """Sorts notices by kind."""

    def __init__(self) -> None:
        self.kinds: dict[str, list[str]] = {}

    def add(self, texts: list[str], subject: str = "") -> None:
        """Keep `texts` for `lines`. The `subject` is the series that they are about."""
        for text in texts:
            alike = self.kinds.setdefault(_PARTICULARS.sub("", text), [])
            alike.append(f"{subject}: {text}" if subject else text)

    def lines(self) -> list[str]:
        """One line for each kind of notice, and at most `MOST_LINES`."""
        lines = []
        for texts in self.kinds.values():
            others = len(set(texts)) - 1
            lines.append(f"{texts[0]} (And {others:,} more like it.)" if others else texts[0])
        if len(lines) > MOST_LINES:
            unsaid = len(lines) - MOST_LINES + 1
            lines[MOST_LINES - 1 :] = [f"And {unsaid} more notices; see `seqalloc read`."]
        return lines


@contextmanager
def grouped_notices() -> Iterator[NoticeGatherer]:
    """Hold back notices within the block, and give them grouped when it ends."""
    gatherer = NoticeGatherer()
    try:
        with held_notices() as held:
            yield gatherer
    finally:
        gatherer.add(held)
        for line in gatherer.lines():
            notice(line)

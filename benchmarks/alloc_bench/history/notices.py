"""Holding back notices while reading, so that a thousand files or series give a few lines."""

import logging
import re
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from alloc_env.errors import notice

MOST_LINES = 14  # leaves room, within twenty, for what the command says afterwards

# What differs between notices of one kind: 1,234 or 'a name', and the list after a colon.
_PARTICULARS = re.compile(r"\d[\d,.]*|'[^']*'|: .*")


class NoticeGatherer(logging.Filter):
    """A filter that keeps the notices of its own thread, by kind."""

    def __init__(self) -> None:
        super().__init__()
        self.subject = ""  # the series that is being read
        self.kinds: dict[str, list[str]] = {}
        self._thread = threading.get_ident()

    def filter(self, record: logging.LogRecord) -> bool:
        """Whether `record` may pass; otherwise it is kept for `lines`."""
        if threading.get_ident() != self._thread:
            return True
        text = record.getMessage()
        alike = self.kinds.setdefault(_PARTICULARS.sub("", text), [])
        alike.append(f"{self.subject}: {text}" if self.subject else text)
        return False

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
    logger, gatherer = logging.getLogger("seqalloc"), NoticeGatherer()
    logger.addFilter(gatherer)
    try:
        yield gatherer
    finally:
        logger.removeFilter(gatherer)
        for line in gatherer.lines():
            notice(line)

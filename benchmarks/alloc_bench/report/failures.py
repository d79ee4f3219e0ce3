"""Any number of failures, in a few lines."""

from collections.abc import Mapping

from alloc_env.errors import printable, shortened

_MOST_REASONS = 10


def failure_notes(failures: Mapping[str, str]) -> list[str]:
    """A line for each of the first few reasons, naming all that failed for it."""
    names_by_reason: dict[str, list[str]] = {}
    for name, reason in failures.items():
        names_by_reason.setdefault(reason, []).append(name)
    groups = list(names_by_reason.items())
    notes = [f"{shortened(names, 6)} failed: {reason}" for reason, names in groups[:_MOST_REASONS]]
    others = [name for _, names in groups[_MOST_REASONS:] for name in names]
    if others:
        notes.append(f"{len(others):,} more failed for other reasons: {shortened(others, 6)}")
    return [printable(note) for note in notes]

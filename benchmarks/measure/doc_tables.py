"""Tables as the manual shows them."""

from collections.abc import Iterable, Sequence


def show(heading: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    rule = ["---", *["--:"] * (len(heading) - 1)]
    print(*("| " + " | ".join(row) + " |" for row in (heading, rule, *rows)), "", sep="\n")


def percent(share: float | None, interval: Sequence[float] | None = None, places: int = 2) -> str:
    if share is None:
        return ""
    half = f" ±{50 * (interval[1] - interval[0]):.{places}f}" if interval else ""
    return f"{100 * share:.{places}f}{half}"

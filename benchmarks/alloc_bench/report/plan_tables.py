"""Plans as tables of text, and as a spreadsheet."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from datetime import date

from alloc_bench.report.plan_values import Outlook
from alloc_bench.report.spreadsheet import as_csv
from alloc_bench.report.text import Table, amount, decimals, failure_notes, money
from alloc_env.errors import printable, shortened

_COLUMNS = ("episode", "period", "date", "price", "low", "median", "high", "allocation")


def plan_table(outlook: Outlook) -> Table:
    units = _units_style(outlook.plan, digits=4)
    forecast = outlook.forecast
    demand = _units_style([*forecast["low"], *forecast["median"], *forecast["high"]], digits=2)
    cells = [["period", "price", "forecast", "80% range", "allocation", "sells out"]]
    for t, label in enumerate(outlook.periods):
        cells.append(
            [
                printable(f"{outlook.dates[t]} {label}" if outlook.dates else label),
                money(outlook.prices[t], like=max(outlook.prices)),
                f"{forecast['median'][t]:{demand}}",
                f"{forecast['low'][t]:{demand}} to {forecast['high'][t]:{demand}}",
                f"{outlook.plan[t]:{units}}",
                _chance(outlook, t),
            ]
        )
    title = f"Allocate {outlook.allocate_now:{units}} now, {_when(outlook)}. {outlook.why}"
    notes = [
        f"Shadow price: {amount(outlook.shadow_price, 4)} for one more unit of budget.",
        f"Expected revenue from here: {amount(outlook.plan_expected_revenue, 5)}, "
        "without re-planning.",
    ]
    if outlook.unspent:
        left = f"{outlook.unspent:,.6g} of the {outlook.remaining:,.6g}"
        notes.append(f"The upper limits leave {left} unspent.")
    if outlook.episode is not None:
        notes = [*_pace(outlook), *notes, f"Model: {outlook.model}."]
    return Table(printable(title), cells, [printable(note) for note in notes])


def series_table(outlooks: Mapping[str, Outlook], failures: Mapping[str, str]) -> Table:
    """A line for each series, with its next period alone."""
    cells = [["series", "episode", "period", "remaining", "allocate now", "sells out"]]
    for name, outlook in outlooks.items():
        amounts = [outlook.remaining, outlook.allocate_now]
        style = _units_style(amounts, digits=4)
        labels = map(printable, [name, outlook.episode or "", outlook.periods[0]])
        cells.append([*labels, *(f"{units:{style}}" for units in amounts), _chance(outlook, 0)])
    revenue = sum(outlook.plan_expected_revenue for outlook in outlooks.values())
    notes = [f"Expected revenue from here, in all: {amount(revenue, 5)}, without re-planning."]
    unspent = sum(outlook.unspent for outlook in outlooks.values())
    if unspent:
        notes.append(f"The upper limits leave {unspent:,.6g} unspent, in all.")
    latest = max(outlook.episode or "" for outlook in outlooks.values())
    behind = [name for name, outlook in outlooks.items() if outlook.episode != latest]
    if behind:
        names = shortened(behind, 6)
        notes.append(
            printable(f"Not planned for {latest}, since their rows end elsewhere: {names}.")
        )
    title = f"What to allocate now, in {len(outlooks):,} series"
    return Table(title, cells, [*notes, *failure_notes(failures)])


def plan_csv(outlooks: Outlook | Mapping[str, Outlook]) -> str:
    """A row for each coming period, of each series."""
    heading = [*_COLUMNS, "sell_out_chance"]
    if isinstance(outlooks, Outlook):
        return as_csv(heading, _rows(outlooks))
    rows = ([name, *row] for name, outlook in outlooks.items() for row in _rows(outlook))
    return as_csv(["series", *heading], rows)


def _rows(outlook: Outlook) -> list[tuple[object, ...]]:
    size, forecast = len(outlook.plan), outlook.forecast
    dates: Sequence[str | None] = outlook.dates or [None] * size
    columns: list[Sequence[object]] = [
        [outlook.episode] * size,
        outlook.periods,
        dates,
        outlook.prices,
        forecast["low"],
        forecast["median"],
        forecast["high"],
        outlook.plan,
        outlook.sell_out_chance,
    ]
    return list(zip(*columns, strict=True))


def _when(outlook: Outlook) -> str:
    if outlook.episode is None:
        return f"in period {outlook.period}"
    if outlook.dates:
        return f"for {outlook.periods[0]} ({outlook.dates[0]})"
    episode = "the next episode" if outlook.episode == "next" else outlook.episode
    with suppress(ValueError):
        episode = f"{date.fromisoformat(episode):%A} {episode}" if "-" in episode else episode
    period = outlook.periods[0]
    return f"for {f'period {period}' if period.isdigit() else period} of {episode}"


def _pace(outlook: Outlook) -> list[str]:
    so_far = outlook.so_far
    pairs = zip(so_far["demand"], so_far["expected"], strict=True)
    known = [(seen, mean) for seen, mean in pairs if seen is not None]
    if not known:
        return []
    seen, expected = map(sum, zip(*known, strict=True))
    style = _units_style([seen, expected], digits=2)
    bound = "at least " if any(so_far["sold_out"]) else ""
    return [f"Demand so far: {bound}{seen:{style}}, where {expected:{style}} was expected."]


def _chance(outlook: Outlook, period: int) -> str:
    return f"{outlook.sell_out_chance[period]:.0%}" if outlook.plan[period] > 0 else ""


def _units_style(values: list[float], digits: int) -> str:
    whole = all(float(value).is_integer() for value in values)
    return f",.{0 if whole else min(decimals(max(values), digits), 12)}f"

"""Plans as tables of text, and as a spreadsheet."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from datetime import date

from alloc_env.errors import printable, shortened
from alloc_planner.planning.plan_values import ENDED, PlanValues
from alloc_support.spreadsheet import as_csv
from alloc_support.text import Table, amount, decimals, failure_notes, money

_COLUMNS = ("episode", "period", "date", "price", "low", "median", "high", "allocation")


def heading_of(plans: Sequence[PlanValues]) -> str:
    """Which episode the `plans` are for, and where their data end."""
    episodes = list(dict.fromkeys(_episode(advice) for advice in plans))
    ends = {advice.data_end for advice in plans} - {None}
    heading = f"Plan for {shortened(episodes, 3)}"
    return printable(f"{heading}; the data end {ends.pop()}." if len(ends) == 1 else f"{heading}.")


def plan_table(advice: PlanValues) -> Table:
    units = _units_style(advice.plan, digits=4)
    forecast = advice.forecast
    demand = _units_style([*forecast["low"], *forecast["median"], *forecast["high"]], digits=2)
    cells = [["period", "price", "forecast", "80% range", "allocation", "sells out"]]
    for t, label in enumerate(advice.periods):
        row = [
            printable(f"{advice.dates[t]} {label}".strip() if advice.dates else label),
            money(advice.prices[t], like=max(advice.prices)),
            f"{forecast['median'][t]:{demand}}",
            f"{forecast['low'][t]:{demand}} to {forecast['high'][t]:{demand}}",
            f"{advice.plan[t]:{units}}",
            _chance(advice, t),
        ]
        cells.append([row[0], "", "closed", "", *row[4:]] if advice.closed[t] else row)
    title = f"Allocate {advice.allocate_now:{units}} now, {_when(advice)}. {advice.why}"
    if advice.remaining is None:
        notes = [f"There is no budget, and the plan takes {sum(advice.plan):{units}} in all."]
    else:
        notes = [
            f"Budget left: {advice.remaining:,.6g}.",
            f"Shadow price: {amount(advice.shadow_price, 4)} for one more unit of budget.",
        ]
    notes += _totals([advice], "")
    if advice.episode is not None:
        notes = [*_pace(advice), *notes, f"Model: {advice.model}."]
    return Table(printable(title), cells, [printable(note) for note in notes])


def series_table(by_series: Mapping[str, PlanValues], failures: Mapping[str, str]) -> Table:
    """A line for each series, with its next period and the sum of its plan."""
    cells = [["series", "episode", "period", "whole plan", "allocate now", "sells out"]]
    for name, advice in by_series.items():
        amounts = [round(sum(advice.plan), 9), advice.allocate_now]
        style = _units_style(amounts, digits=4)
        labels = map(printable, [name, advice.episode or "", advice.periods[0]])
        cells.append([*labels, *(f"{units:{style}}" for units in amounts), _chance(advice, 0)])
    ended = {name: why.partition(",")[0] for name, why in failures.items() if ENDED in why}
    failed = {name: why for name, why in failures.items() if name not in ended}
    notes = [*_totals([*by_series.values()], ", in all"), *failure_notes(failed)]
    if ended:
        names = shortened((f"{name} ({since})" for name, since in ended.items()), 6)
        notes.append(printable(f"Not planned, since they have ended: {names}."))
    latest = max(advice.episode or "" for advice in by_series.values())
    if behind := [name for name, advice in by_series.items() if advice.episode != latest]:
        reason = f"Not planned for {latest}, since their rows end elsewhere"
        notes.append(printable(f"{reason}: {shortened(behind, 6)}."))
    return Table(f"What to allocate now, in {len(by_series):,} series", cells, notes)


def _totals(plans: Sequence[PlanValues], scope: str) -> list[str]:
    """What the `plans` are expected to earn, and what they leave unspent."""
    has_cost = plans[0].costs is not None
    earned = sum(
        (advice.plan_expected_profit or 0) if has_cost else advice.plan_expected_revenue
        for advice in plans
    )
    aim = "profit" if has_cost else "revenue"
    notes = [f"Expected {aim} from here{scope}: {amount(earned, 5)}, without re-planning."]
    if unspent := sum(advice.unspent for advice in plans):
        left = f"{unspent:,.6g} of the {sum(advice.remaining or 0 for advice in plans):,.6g}"
        notes.append(
            f"The plan spends only what pays, and leaves {left} unspent{scope}."
            if has_cost
            else f"The upper limits leave {left} unspent{scope}."
        )
    return notes


def plan_csv(by_series: PlanValues | Mapping[str, PlanValues]) -> str:
    """A row for each coming period, of each series."""
    heading = [*_COLUMNS, "sell_out_chance"]
    if isinstance(by_series, PlanValues):
        return as_csv(heading, _rows(by_series))
    rows = ([name, *row] for name, advice in by_series.items() for row in _rows(advice))
    return as_csv(["series", *heading], rows)


def _rows(advice: PlanValues) -> list[tuple[object, ...]]:
    size, forecast = len(advice.plan), advice.forecast
    dates: Sequence[str | None] = advice.dates or [None] * size
    columns: list[Sequence[object]] = [
        [advice.episode] * size,
        advice.periods,
        dates,
        [float(f"{price:.12g}") for price in advice.prices],
        forecast["low"],
        forecast["median"],
        forecast["high"],
        advice.plan,
        advice.sell_out_chance,
    ]
    return list(zip(*columns, strict=True))


def _when(advice: PlanValues) -> str:
    if advice.episode is None:
        return f"in period {advice.period}"
    period = advice.periods[0]
    if advice.dates:
        return f"for {period} ({advice.dates[0]})"
    return f"for {f'period {period}' if period.isdigit() else period} of {_episode(advice)}"


def _episode(advice: PlanValues) -> str:
    if advice.episode is None:
        return "the scenario's episode"
    with suppress(ValueError):
        if advice.episode.count("-") == 2:
            day = date.fromisoformat(advice.episode)
            span = "month" if advice.periods[0].startswith("day ") else "week"
            return f"the {span} from {day:%A} {day}" if advice.dates else f"{day:%A} {day}"
    return "the next episode" if advice.episode == "next" else advice.episode


def _pace(advice: PlanValues) -> list[str]:
    so_far = advice.so_far
    pairs = zip(so_far["demand"], so_far["expected"], strict=True)
    known = [(seen, mean) for seen, mean in pairs if seen is not None]
    if not known:
        return []
    seen, expected = map(sum, zip(*known, strict=True))
    style = _units_style([seen, expected], digits=2)
    bound = "at least " if any(so_far["sold_out"]) else ""
    return [f"Demand so far: {bound}{seen:{style}}, where {expected:{style}} was expected."]


def _chance(advice: PlanValues, period: int) -> str:
    return f"{advice.sell_out_chance[period]:.0%}" if advice.plan[period] > 0 else ""


def _units_style(values: list[float], digits: int) -> str:
    whole = all(float(value).is_integer() for value in values)
    return f",.{0 if whole else min(decimals(max(values), digits), 12)}f"

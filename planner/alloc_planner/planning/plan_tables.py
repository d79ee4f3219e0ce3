"""Plans as tables of text, and as a spreadsheet."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from datetime import date
from typing import NamedTuple

from alloc_env.errors import printable, shortened
from alloc_planner.history.by_series import BySeries
from alloc_planner.planning.plan_values import PlanValues, SomePlan
from alloc_support.spreadsheet import as_csv
from alloc_support.text import Table, amount, decimals, failure_notes, money

_COLUMNS = (
    "episode",
    "period",
    "date",
    "price",
    "low",
    "median",
    "high",
    "allocation",
    "sell_out_chance",
)


def heading_of(plans: Sequence[PlanValues]) -> str:
    """Return a sentence on which episode the `plans` are for, and where their data end."""
    episodes = list(dict.fromkeys(_episode_in_words(advice) for advice in plans))
    ends = {advice.data_end for advice in plans} - {None}
    heading = f"Plan for {shortened(episodes, 3)}"
    return printable(f"{heading}; the data end {ends.pop()}." if len(ends) == 1 else f"{heading}.")


def plan_table(advice: PlanValues) -> Table:
    """Return a line for each coming period, under what to allocate now and why."""
    units = units_style(advice.plan, digits=4)
    forecast = advice.forecast
    demand = units_style([*forecast["low"], *forecast["median"], *forecast["high"]], digits=2)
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
    title = f"Allocate {advice.allocate_now:{units}} now, {_period_in_words(advice)}. {advice.why}"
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


def series_table(by_series: BySeries[SomePlan]) -> Table:
    """Return a line for each series, with its next period and the sum of its plan."""
    cells = [["series", "for", "allocate now", "sells out", "whole plan"]]
    for name, advice in by_series.items():
        now, whole = advice.allocate_now, round(sum(advice.plan), 9)
        style = units_style([now, whole], digits=4)
        when = f"{advice.dates[0] if advice.dates else advice.episode or ''} {advice.periods[0]}"
        labels = map(printable, [name, when.strip()])
        cells.append([*labels, f"{now:{style}}", _chance(advice, 0), f"{whole:{style}}"])
    notes = [*_totals([*by_series.values()], ", in all"), *failure_notes(by_series.errors)]
    if by_series.ended:
        ended = (f"{name} (silent since {day})" for name, day in by_series.ended.items())
        notes.append(printable(f"Not planned, since they have ended: {shortened(ended, 6)}."))
    latest = max(advice.episode or "" for advice in by_series.values())
    if behind := [name for name, advice in by_series.items() if advice.episode != latest]:
        reason = f"Not planned for {latest}, since their rows end elsewhere"
        notes.append(printable(f"{reason}: {shortened(behind, 6)}."))
    return Table(f"What to allocate now, in {len(by_series):,} series", cells, notes)


def _totals(plans: Sequence[PlanValues], scope: str) -> list[str]:
    """Return sentences on what the `plans` are expected to earn, and what they leave unspent."""
    profits = [plan.plan_expected_profit for plan in plans if plan.plan_expected_profit is not None]
    revenues = [plan.plan_expected_revenue for plan in plans if plan.plan_expected_profit is None]
    has_cost, notes = bool(profits), []
    for aim, earned in (("profit", profits), ("revenue", revenues)):
        if earned:
            of = scope if len(earned) == len(plans) else f", in {len(earned):,} of the series"
            notes.append(
                f"Expected {aim} from here{of}: {amount(sum(earned), 5)}, without re-planning."
            )
    if unspent := sum(advice.unspent for advice in plans):
        left = f"{unspent:,.6g} of the {sum(advice.remaining or 0 for advice in plans):,.6g}"
        notes.append(
            f"The plan spends only what pays, and leaves {left} unspent{scope}."
            if has_cost
            else f"The upper limits leave {left} unspent{scope}."
        )
    return notes


class Spreadsheet(NamedTuple):
    """Plans as rows of numbers and text."""

    columns: list[str]
    rows: list[tuple[object, ...]]

    def as_csv(self) -> str:
        return as_csv(self.columns, self.rows)


def plan_spreadsheet(advice: PlanValues) -> Spreadsheet:
    """Return a row for each coming period."""
    return Spreadsheet(list(_COLUMNS), _rows(advice))


def series_spreadsheet(by_series: Mapping[str, PlanValues]) -> Spreadsheet:
    """Return a row for each coming period of each series."""
    rows = [(name, *row) for name, advice in by_series.items() for row in _rows(advice)]
    return Spreadsheet(["series", *_COLUMNS], rows)


def _rows(advice: PlanValues) -> list[tuple[object, ...]]:
    """Return the cells of `_COLUMNS` for each coming period."""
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


def _period_in_words(advice: PlanValues) -> str:
    """Return the period to allocate for, as in "for 10:00 of Saturday 2025-05-10"."""
    if advice.episode is None:
        return f"in period {advice.period}"
    period = advice.periods[0]
    if advice.dates:
        return f"for {period} ({advice.dates[0]})"
    return (
        f"for {f'period {period}' if period.isdigit() else period} of {_episode_in_words(advice)}"
    )


def _episode_in_words(advice: PlanValues) -> str:
    """Return the planned episode, as in "the week from Monday 2025-03-31"."""
    if advice.episode is None:
        return "the scenario's episode"
    with suppress(ValueError):
        if advice.episode.count("-") == 2:
            day = date.fromisoformat(advice.episode)
            span = f"the {advice.episode_kind} from " if advice.dates else ""
            return f"{span}{day:%A} {day}"
    return "the next episode" if advice.episode == "next" else advice.episode


def _pace(advice: PlanValues) -> list[str]:
    """Return a sentence on the demand so far against its forecast, or none if nothing was seen."""
    so_far = advice.so_far
    pairs = zip(so_far["demand"], so_far["expected"], strict=True)
    known = [(seen, mean) for seen, mean in pairs if seen is not None]
    if not known:
        return []
    seen, expected = map(sum, zip(*known, strict=True))
    style = units_style([seen, expected], digits=2)
    bound = "at least " if any(so_far["sold_out"]) else ""
    return [f"Demand so far: {bound}{seen:{style}}, where {expected:{style}} was expected."]


def _chance(advice: PlanValues, period: int) -> str:
    """Return the chance that a period sells out, in percent, or "" if it gets nothing."""
    return f"{advice.sell_out_chance[period]:.0%}" if advice.plan[period] > 0 else ""


def units_style(values: list[float], digits: int) -> str:
    """Return a format with no decimals if the `values` are whole, and else with so many digits."""
    whole = all(float(value).is_integer() for value in values)
    return f",.{0 if whole else min(decimals(max(values), digits), 12)}f"

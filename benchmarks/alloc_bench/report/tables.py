"""Results as tables of text, for the terminal and for the report."""

import re
from statistics import fmean
from typing import Any

from alloc_bench.report.rows import REFERENCE, ResultRows, Row
from alloc_env.checks import Interval
from alloc_env.errors import counted, printable, shortened
from alloc_support.text import Table, amount, decimals, render, wrap

_MINUS_OF_ZERO = re.compile(r"^-(?=[0.%]+$)")  # as in -0.00%


def scenario_tables(results: ResultRows) -> dict[str, Table]:
    """Return the table of each scenario that has a row or a failure, by name."""
    names = [row.scenario for row in results.rows] + [each.scenario for each in results.failures]
    return {scenario: _scenario_table(results, scenario) for scenario in dict.fromkeys(names)}


def _scenario_table(results: ResultRows, scenario: str) -> Table:
    """Return the table of one scenario's rows, with its title and notes."""
    rows = [row for row in results.rows if row.scenario == scenario]
    places = decimals(max((abs(row.mean) for row in rows), default=0), digits=4)
    lines, headings = [_cells(row, places) for row in rows], _headings(rows)
    cells = [list(headings.values()), *([line[key] for key in headings] for line in lines)]
    notes = [
        *_notes_on_columns(rows),
        *_notes_on_rows(rows),
        *_notes_on_absences(results, scenario),
    ]
    return Table(printable(_title(scenario, rows)), cells, [printable(note) for note in notes])


def _title(scenario: str, rows: list[Row]) -> str:
    """Return the title of a scenario's table, which says what was played."""
    episodes = max((row.episodes for row in rows), default=0)
    earnings = "revenue" if all(row.cost is None for row in rows) else "profit"
    title = f"{scenario}: {earnings} over {counted(episodes, 'episode')}"
    if rows and rows[0].runs:
        title += f" of learning, in {counted(rows[0].runs, 'run')}"
    if rows and rows[0].problems:
        title += f" of each of {counted(rows[0].problems, 'problem')}"
    if any(row.sales_only for row in rows):
        title += ", with sales only"
    return title


def calibration_table(calibration: list[dict[str, Any]]) -> Table:
    """Return the table of how often demand fell below each forecast quantile, with a verdict."""
    cells = [["forecast quantile", "demand below it"]] + [
        [f"{level['quantile']:.0%}", _with_margin(level["observed"], level["ci95"], ".1%")]
        for level in calibration
    ]
    off = [f"{level['quantile']:.0%}" for level in calibration if level.get("off")]
    if not calibration[0]["ci95"]:
        verdict = "Too few episodes were replayed to tell."
    elif "off" not in calibration[0]:  # as in the results of release 0.1.0
        verdict = "Each interval is a test of its own, so one may miss by chance."
    elif off:
        verdict = f"The forecasts were off at {', '.join(off)}."
    else:
        verdict = "None is clearly off."
    return Table("Calibration of the one-step forecasts", cells, [verdict])


def all_tables(results: ResultRows) -> list[Table]:
    """Return the table of each scenario, and a backtest's table of calibration."""
    tables = list(scenario_tables(results).values())
    return [*tables, calibration_table(results.calibration)] if results.calibration else tables


def as_text(results: ResultRows) -> str:
    """Return all the tables and notes as text for a terminal."""
    notes = [wrap(printable(note)) for note in results.notes]
    return "\n\n".join([*map(render, all_tables(results)), *notes])


def _headings(rows: list[Row]) -> dict[str, str]:
    """Return the heading of each column that these rows need, by its key in `_cells`."""
    headings = {"agent": "agent", "mean": "mean", "std": "std", "oracle": "of oracle"}
    if any(row.curve for row in rows):
        headings["late"] = "late"
    baseline = rows[0].baseline if rows else REFERENCE
    short = baseline.removesuffix("-horizon") if len(baseline) <= 17 else "baseline"
    headings["difference"] = printable(f"vs {short}")
    if any(row.ceiling_kind for row in rows):
        headings["ceiling"] = "of ceiling"
    if any(row.share_of_optimum is not None for row in rows):
        headings["optimum"] = "of optimum"
    if any(row.unsold is not None for row in rows):
        headings |= {"unsold": "unsold", "lost": "lost sales"}
    if "optimum" in headings or "unsold" in headings:
        del headings["std"]  # to fit a terminal
    return headings


def _cells(row: Row, places: int) -> dict[str, str]:
    """Return the text of each cell that a row may have, with money to so many decimal `places`."""
    money = f",.{places}f"
    difference = None if row.agent == row.baseline else row.difference
    share = None if row.agent == "ceiling" else row.share_of_ceiling
    return {
        "agent": printable(f"{row.agent} (!)" if row.sees_future else row.agent),
        "mean": _with_margin(row.mean, row.ci95, money),
        "std": _with_margin(row.std, None, money),
        "oracle": _with_margin(row.share_of_oracle, None, ".1%"),
        "late": _with_margin(_late_share(row), None, ".1%"),
        "difference": _with_margin(difference, row.difference_ci95, money, sign="+"),
        "ceiling": _with_margin(share, row.share_of_ceiling_ci95, ".2%"),
        "optimum": _with_margin(row.share_of_optimum, row.share_of_optimum_ci95, ".2%"),
        "unsold": _with_margin(row.unsold, None, ",.1f"),
        "lost": _with_margin(row.lost_sales, None, ",.1f"),
    }


def _last_quarter(row: Row) -> int:
    """Return how many episodes make the last quarter of a run, which is at least one."""
    return max(row.episodes // 4, 1)


def _late_share(row: Row) -> float | None:
    """Return a learner's mean share of the oracle in the last quarter of a run, if any."""
    shares = [share for share in (row.curve or ())[-_last_quarter(row) :] if share is not None]
    return fmean(shares) if shares else None


def formatted(value: float, style: str, sign: str = "") -> str:
    """Return `value` in the format `style`, with no minus before what rounds to zero."""
    return _MINUS_OF_ZERO.sub(sign, f"{value:{sign}{style}}")


def _with_margin(value: float | None, interval: Interval | None, style: str, sign: str = "") -> str:
    """Return `value` in the format `style`, with ± half its interval, or "" if it is None."""
    if value is None:
        return ""
    text = formatted(value, style, sign)
    if interval is None:
        return text
    half_width = (interval[1] - interval[0]) / 2
    return f"{text} ±{half_width:{style}}".rstrip("%")


def _notes_on_columns(rows: list[Row]) -> list[str]:
    """Return the notes that say what a table's intervals and columns mean."""
    baseline = rows[0].baseline if rows else REFERENCE
    named = "the shrinking horizon" if baseline == REFERENCE else baseline
    across = ""
    if any(row.is_of_a_family for row in rows):
        across = " across problems, and each figure is a mean over them"
    elif any(row.runs is not None and row.runs > 1 for row in rows):
        across = " across runs"
    notes = [f"± is a 95% interval{across}. Differences from {named} are paired."]
    if rows and rows[0].curve:
        late = counted(_last_quarter(rows[0]), "episode")
        notes.append(
            f"Late is the last {late}. {REFERENCE} knows the model, and the others do not."
        )
    if any(row.sales_only for row in rows):
        notes.append("The bounds are computed with demand seen, so they are loose with sales only.")
    if any(row.share_of_optimum is not None for row in rows):
        notes.append("optimum: the best policy's expected revenue on the same paths.")
    if noisy := [row for row in rows if row.path_noise]:
        margins = (f"±{100 * (row.path_noise or 0):.2f} for {row.agent}" for row in noisy)
        notes.append(
            f"On these same problems, other paths could move a share of the "
            f"{noisy[0].tightest_bound} by {shortened(margins, 6)}."
        )
    return notes


def _notes_on_rows(rows: list[Row]) -> list[str]:
    """Return the notes on the ceiling, on agents that seem to see the future, and their remarks."""
    notes, episodes = [], max((row.episodes for row in rows), default=0)
    for row in rows:
        if row.agent == "ceiling" and row.is_of_a_family:
            notes.append("ceiling: the optimum with demand seen, and with units that can be split.")
        elif row.agent == "ceiling":
            basis = "realised" if row.ceiling_kind == "oracle" else "expected"
            part = f", on the first {row.episodes:,} episodes" if row.episodes < episodes else ""
            notes.append(
                f"ceiling: the {row.ceiling_kind} bound on the mean of any agent that cannot see "
                f"the future{part}. Shares of it are in {basis} revenue."
            )
            honest = [each for each in rows if each.expected_revenue and not each.sees_future]
            if any(each.mean > row.mean for each in honest):
                notes.append(
                    "A mean above the ceiling is sampling noise in these episodes. The shares are "
                    "in expected revenue, which leaves that noise out."
                )
        if row.sees_future:
            notes.append(
                f"(!) {row.agent} seems to see the future: it earned {amount(row.mean)}, where its "
                f"allocations could expect {amount(row.expected_revenue or 0)}."
            )
    for note in dict.fromkeys(row.note for row in rows if row.note):
        notes.append(f"{shortened((row.agent for row in rows if row.note == note), 6)}: {note}.")
    if shown_belief := [row.agent for row in rows if row.belief]:
        notes.append(f"{shortened(shown_belief, 6)}: shown the exact chance of a hit.")
    return notes


def _notes_on_absences(results: ResultRows, scenario: str) -> list[str]:
    """Return a note for each reason why agents have no row on the scenario."""
    notes = []
    for absences, verb in ((results.left_out, "left out"), (results.failures, "FAILED")):
        reasons: dict[str, list[str]] = {}
        for absence in absences:
            if absence.scenario == scenario:
                reasons.setdefault(absence.reason, []).append(absence.agent)
        notes += [f"{', '.join(names)} {verb}: {reason}." for reason, names in reasons.items()]
    return notes

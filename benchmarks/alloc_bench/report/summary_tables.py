"""The values that `summarize` returns, and their tables."""

from dataclasses import dataclass, field
from statistics import fmean

from alloc_bench.report.tables import formatted
from alloc_env.checks import Interval
from alloc_env.errors import counted, printable, shortened
from alloc_support.text import Table, render, wrap

_MOST_COLUMNS = 3  # of single scenarios
_MOST_COMPARED = 10
_READING_THE_RUNGS = (
    "The rungs are demand seen, sales with the exact belief, and sales alone, each against its own "
    "optimum. Planning is 100 - seen: it spends badly even with nothing hidden. Exploring is seen "
    "- belief: it does not probe well. Inference is belief - sales: it misreads what its sales "
    "show. ± is a 95% interval across runs."
)


Curve = tuple[tuple[float, float], ...]  # steps of training, and the share of the optimum then


@dataclass(frozen=True)
class Profile:
    """The share of a method's scores that lie above each threshold."""

    thresholds: list[float]
    share_above: list[float]
    share_above_ci95: list[Interval] | None


@dataclass(frozen=True)
class Method:
    """One method's runs on one track, with their statistics."""

    method: str
    scenarios: list[str]  # on a family, its problems
    scores: list[list[float]]  # (runs, scenarios)
    iqm: float
    iqm_ci95: Interval | None
    track: str
    score: str  # what the scores are shares of
    profile: Profile
    mean: float | None = None
    of_family: bool = False
    path_noise: float | None = None  # the largest of its runs'
    training_curves: tuple[Curve, ...] = ()  # of the runs that kept one, on validation


@dataclass(frozen=True)
class Improvement:
    """The chance that a run of `method` beats one of `other`."""

    track: str
    method: str
    other: str
    chance: float
    chance_ci95: Interval | None


Comparison = Improvement  # its name in summaries that earlier releases pickled


@dataclass(frozen=True)
class Diagnosis:
    """A method's mean share of the optimum on each rung, and its loss from each to the next.

    What needs a rung that was not scored is None. Intervals are across runs.
    """

    problems: str  # as "presale/test"
    method: str
    demand_seen: float | None
    with_belief: float | None
    sales_alone: float | None
    planning: float | None  # 1 - demand_seen
    planning_ci95: Interval | None
    exploring: float | None  # demand_seen - with_belief
    exploring_ci95: Interval | None
    inference: float | None  # with_belief - sales_alone
    inference_ci95: Interval | None


@dataclass(frozen=True, repr=False)
class SummaryRows:
    """All the values of a summary."""

    methods: list[Method] = field(default_factory=list)
    comparisons: list[Improvement] = field(default_factory=list)
    left_out: dict[str, list[str]] = field(default_factory=dict)  # has every track
    diagnoses: tuple[Diagnosis, ...] = ()


def summary_text(summary: SummaryRows) -> str:
    """Return the whole summary as text for a terminal."""
    sentences = [wrap(printable(sentence)) for sentence in unscored_tracks(summary)]
    return "\n\n".join([*map(render, summary_tables(summary)), *sentences])


def summary_tables(summary: SummaryRows) -> list[Table]:
    """Return the tables of each track, and then those of the three rungs."""
    of_tracks = [table for track in summary.left_out for table in track_tables(summary, track)]
    return of_tracks + diagnosis_tables(summary)


def unscored_tracks(summary: SummaryRows) -> list[str]:
    """Return a sentence for each reason why a track has no method at all."""
    scored = {method.track for method in summary.methods}
    return [
        f"Left out, of {track}: {reason}."
        for track, reasons in summary.left_out.items()
        if track not in scored
        for reason in reasons
    ]


def track_tables(summary: SummaryRows, track: str) -> list[Table]:
    """Return the table of a track's IQMs, and with several methods that of who beats whom."""
    methods = [method for method in summary.methods if method.track == track]
    tables = [_means_table(methods, summary.left_out[track])] if methods else []
    if len(methods) > 1:
        tables.append(_improvements_table(methods, summary.comparisons))
    return tables


def _means_table(methods: list[Method], left_out: list[str]) -> Table:
    """Return the table of the IQMs of one track's methods, with a note for each thing left out."""
    first = methods[0]
    cells = [["method", "runs", "IQM", "95% interval", *map(printable, _means(first))]]
    for method in methods:
        interval = " to ".join(f"{limit:.2%}" for limit in method.iqm_ci95 or ())
        runs, means = f"{len(method.scores):,}", _means(method).values()
        cells.append([printable(method.method), runs, f"{method.iqm:.2%}", interval, *means])
    notes = [*_notes_on_intervals(methods), *(f"Left out {reason}." for reason in left_out)]
    return Table(printable(_title(first)), cells, list(map(printable, notes)))


def _means(method: Method) -> dict[str, str]:
    """Return the cells beside an IQM, by heading: a family's mean, or each of a few scenarios'."""
    if method.of_family:
        return {"mean": f"{method.mean:.2%}"}
    if not 1 < len(method.scenarios) <= _MOST_COLUMNS:
        return {}
    by_scenario = zip(method.scenarios, zip(*method.scores, strict=True), strict=True)
    return {scenario: f"{fmean(scores):.1%}" for scenario, scores in by_scenario}


def _title(method: Method) -> str:
    """Return the title of the table of the method's track."""
    track = method.track if method.of_family else method.track.capitalize()
    is_by_problem = method.of_family and len(method.scenarios) > 1
    columns = counted(len(method.scenarios), "problem" if is_by_problem else "scenario")
    return f"{track}: share of the {method.score} on {columns}"


def _notes_on_intervals(methods: list[Method]) -> list[str]:
    """Return the notes that say what a track's IQMs are taken over, and what their error is."""
    few_runs = "so a single run has none, and few give a narrow one"
    if not methods[0].of_family:
        return [
            f"IQM is the interquartile mean of all runs on {shortened(methods[0].scenarios, 20)}. "
            f"Its interval is a stratified bootstrap over runs, {few_runs}."
        ]
    notes = [
        "IQM is the interquartile mean of all the scores. Its interval is a bootstrap over whole "
        f"runs, {few_runs}."
    ]
    if noises := [method.path_noise for method in methods if method.path_noise]:
        notes.append(
            f"All runs played the same paths. Other paths could move a mean by up to "
            f"±{100 * max(noises):.2f} points, which the intervals leave out."
        )
    return notes


def diagnosis_tables(summary: SummaryRows) -> list[Table]:
    """Return a table of the three rungs for each set of problems that has a diagnosis."""
    tables = []
    for problems in dict.fromkeys(each.problems for each in summary.diagnoses):
        own = [each for each in summary.diagnoses if each.problems == problems]
        cells = [["method", "seen", "belief", "sales", "planning", "exploring", "inference"]]
        cells += map(_diagnosis_cells, own)
        title = f"{problems}: % of the optimum on the three rungs, and the points lost"
        notes = [*filter(None, map(_missing_rung, own)), _READING_THE_RUNGS]
        tables.append(Table(printable(title), cells, list(map(printable, notes))))
    return tables


def _diagnosis_cells(each: Diagnosis) -> list[str]:
    """Return a method's line in the table of the three rungs."""
    return [
        printable(each.method),
        *map(_points, (each.demand_seen, each.with_belief, each.sales_alone)),
        _points(each.planning, each.planning_ci95),
        _points(each.exploring, each.exploring_ci95),
        _points(each.inference, each.inference_ci95),
    ]


def _points(share: float | None, interval: Interval | None = None) -> str:
    """Return a share in points, as "3.2 ±0.4", or "" if it is unknown."""
    if share is None:
        return ""
    margin = "" if interval is None else f" ±{100 * (interval[1] - interval[0]) / 2:.1f}"
    return formatted(100 * share, ".1f") + margin


def _missing_rung(each: Diagnosis) -> str:
    """Return a sentence on the rung that a method lacks, or "" if it has all three."""
    scores = {
        "with demand seen": each.demand_seen,
        f"with sales and the belief, labelled {each.method}+belief": each.with_belief,
        "with sales alone": each.sales_alone,
    }
    missing = [rung for rung, score in scores.items() if score is None]
    return f"{each.method} has no runs {missing[0]}." if missing else ""


def _improvements_table(methods: list[Method], comparisons: list[Improvement]) -> Table:
    """Return the table of the chance that each of one track's methods beats each other."""
    chances = {
        (pair.method, pair.other): f"{pair.chance:.0%}"
        for pair in comparisons
        if pair.track == methods[0].track
    }
    names = [method.method for method in methods]
    others = names[:_MOST_COMPARED]
    cells = [["method", *(f"({place})" for place in range(1, len(others) + 1))]]
    for place, name in enumerate(names, 1):
        against = [chances.get((name, other), "") for other in others]
        cells.append([printable(f"({place}) {name}"), *against])
    return Table(
        "Probability of improvement: that a run of the row beats one of the column", cells, []
    )

"""Write the HTML report of `summarize`, with its figures of IQMs and performance profiles."""

from collections.abc import Iterable

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, PercentFormatter

from alloc_bench.report.figures import WIDTH, Pens, choose_pens, short_label
from alloc_bench.report.summary_tables import (
    Method,
    SummaryRows,
    diagnosis_tables,
    track_tables,
    unscored_tracks,
)
from alloc_env.files import FilePath, file_stem
from alloc_support.page import Page, drawing


def write_report(summary: SummaryRows, folder: FilePath, inputs: Iterable[FilePath]) -> None:
    """Write the page of a summary into `folder`, unless that would replace one of `inputs`."""
    page, pens = Page(), choose_pens(method.method for method in summary.methods)
    for table in diagnosis_tables(summary):
        page.add_table(table)
    page.add_list(unscored_tracks(summary))
    with drawing():
        for track in dict.fromkeys(method.track for method in summary.methods):
            methods = [method for method in summary.methods if method.track == track]
            means, *comparisons = track_tables(summary, track)
            page.add_table(means)
            caption = "Interquartile means, with 95% intervals. A tick is one run on one scenario."
            page.add_figure(f"{file_stem(track)}-iqm", caption, _means(methods, pens))
            caption = "Performance profiles, with 95% bands. Higher and further right is better."
            page.add_figure(f"{file_stem(track)}-profile", caption, _profiles(methods, pens))
            if any(method.training_curves for method in methods):
                caption = "The share of the optimum in validation during training, run by run."
                page.add_figure(f"{file_stem(track)}-training", caption, _training(methods, pens))
            for table in comparisons:
                page.add_table(table)
    page.write(folder, "The statistics follow Agarwal et al., 2021.", inputs)


def _means(methods: list[Method], pens: Pens) -> Figure:
    """Return the figure of each method's scores, its IQM and that one's interval."""
    figure = Figure((WIDTH, 0.9 + 0.36 * max(len(methods), 2)))
    axes = figure.subplots()
    for place, method in enumerate(methods):
        colour, scores = pens[method.method]["color"], np.ravel(method.scores)
        axes.plot(scores, np.full(len(scores), place), "|", color=colour, alpha=0.6, markersize=12)
        if method.iqm_ci95:
            axes.plot(method.iqm_ci95, [place, place], color=colour, linewidth=4)
        axes.plot(method.iqm, place, "o", color=colour, markeredgecolor="black")
    axes.set_yticks(range(len(methods)), [short_label(method.method) for method in methods])
    axes.set(ylim=(len(methods) - 0.4, -0.6), xlabel=f"share of the {methods[0].score}")
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    axes.grid(axis="x", color="#EEEEEE")
    return figure


def _profiles(methods: list[Method], pens: Pens) -> Figure:
    """Return the figure of each method's performance profile."""
    figure = Figure((WIDTH, 4.0))
    axes, lines = figure.subplots(), []
    for method in methods:
        profile, pen = method.profile, pens[method.method]
        # It steps at the scores themselves, and takes its band from the next threshold.
        scores, thresholds = np.ravel(method.scores), profile.thresholds
        steps = np.unique([thresholds[0], *scores, thresholds[-1]])
        lines += axes.step(steps, (scores > steps[:, None]).mean(axis=1), where="post", **pen)
        if profile.share_above_ci95:
            low, high = np.array(profile.share_above_ci95)[np.searchsorted(thresholds, steps)].T
            axes.fill_between(steps, low, high, step="post", color=pen["color"], alpha=0.15, lw=0)
    axes.set(xlabel=f"share of the {methods[0].score}", ylabel="runs above it")
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    labels = [short_label(method.method) for method in methods]
    figure.legend(lines, labels, loc="outside right upper")
    return figure


def _training(methods: list[Method], pens: Pens) -> Figure:
    """Return the figure of the learning curve of each run that kept one."""
    figure = Figure((WIDTH, 4.0))
    axes, lines = figure.subplots(), {}
    for method in methods:
        for curve in method.training_curves:
            steps, shares = np.transpose(curve)
            (lines[method.method],) = axes.plot(steps, shares, linewidth=1, **pens[method.method])
    axes.set(xlabel="steps of training", ylabel="share of the optimum", xlim=(0, None))
    axes.xaxis.set_major_formatter(EngFormatter(sep=""))
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.grid(axis="y", color="#EEEEEE")
    figure.legend(lines.values(), map(short_label, lines), loc="outside right upper")
    return figure

"""Plots of a study's measures against its design options, and against a method's."""

from collections.abc import Iterator, Mapping, Sequence

import pandas as pd
from matplotlib.figure import Figure

from vcm_bridge.evaluation.entrants import Entrant
from vcm_bridge.evaluation.study.plan import LOSSES, Block
from vcm_bridge.evaluation.study.results import StudyResults
from vcm_bridge.evaluation.sweeps import value_text
from vcm_bridge.plotting.curves import Legend, finish, panel_grid
from vcm_bridge.plotting.figure_text import legible
from vcm_bridge.report.study.bias_figure import bias_figure
from vcm_bridge.report.study.labels import (
    method_names,
    option_name,
    scenario_name,
    setting_name,
    symbol,
)
from vcm_bridge.report.study.points import BARS, Series, draw_by_method, draw_series, is_numeric
from vcm_bridge.report.study.tables import of_block
from vcm_bridge.report.study.wording import heading
from vcm_bridge.report.text import joined

_SIZES = ("n_subjects", "n_times")
_MOST_PANELS, _MOST_MEASURES = 16, 12
_MOVED = "Points at one value are moved apart."
_MISHAPS = ("failed", "no_band", "no_test", "not_converged")  # drawn only if there were some
_SIZED = (*LOSSES.values(), "test_mse", "width", "length", "interval_score", "seconds")
_WIDE_SWEEP = 8  # the ratio of its ends from which an option gets a logarithmic axis

Named = tuple[str, Figure, str]  # a figure's name, the figure and its caption


def block_figures(results: StudyResults, block: Block) -> Iterator[Named]:
    """Each slope, or else the loss against whatever varies; then the sweeps, and the bias."""
    summary = of_block(results.summary, block).dropna(subset="mean")
    names = method_names(results.plan)
    summary = summary.assign(method=summary.method.map(names))
    numbers = {name: number for number, name in enumerate(names.values())}
    numeric = [axis for axis in block.axes if is_numeric(summary[axis])]
    sizes = [axis for axis in numeric if axis in _SIZES]
    options = sizes or numeric[-1:] or block.axes[-1:] or ["method"]
    sloped = [(slope.measure, slope.option) for slope in block.slopes]
    loss = LOSSES[block.measures.loss]
    for measure, option in dict.fromkeys(sloped or [(loss, option) for option in options]):
        if len(rows := summary[summary.measure == measure]):
            title, others = heading(measure), [axis for axis in block.axes if axis != option]
            if block.axes:
                figure, note = _by_option(rows, title, option, others, numbers)
            else:
                figure, note = _by_method(rows, title, numbers), ""
            if absent := [
                names[k.label] for k in block.entrants if names[k.label] not in set(rows.method)
            ]:
                note += f" There is no result for {joined(absent)}."
            name = f"{'loss' if measure == loss else measure}-by-{option.replace('_', '-')}"
            yield name, figure, f"{title} against {option_name(option)}. {BARS}{note}"
    yield from _sweeps(results, block)
    if len(of_block(results.curve_errors, block)):
        yield "bias-and-variance", *bias_figure(results, block)


def _by_method(rows: pd.DataFrame, title: str, numbers: Mapping[str, int]) -> Figure:
    figure = Figure(figsize=(6.4, 0.9 + 0.3 * len(rows)), layout="constrained")
    axis = figure.add_subplot(xlabel=legible(title))
    draw_by_method(axis, rows, numbers)
    return figure


def _by_option(
    rows: pd.DataFrame, title: str, option: str, others: list[str], numbers: Mapping[str, int]
) -> tuple[Figure, str]:
    """A line per method and a panel per setting of the other options; a lone method's lines
    take up the last two of those instead."""
    by_line = others[-2:] if rows.method.nunique() == 1 else []
    if rows.groupby([*by_line, "method"]).ngroups > 8:
        by_line = by_line[-1:]
    by_panel = [other for other in others if other not in by_line]
    lines = _settings(rows, by_line) if by_line else rows.method
    if by_line:
        numbers = {line: number for number, line in enumerate(lines.unique())}
    panels = list(rows.assign(x=rows[option]).groupby(_settings(rows, by_panel), sort=False))
    figure = Figure(layout="constrained")
    legend: Legend = {}
    axes = panel_grid(figure, min(len(panels), _MOST_PANELS))
    for axis, (setting, panel) in zip(axes, panels, strict=False):
        series = [Series(k, numbers[k], points) for k, points in panel.groupby(lines, sort=False)]
        legend |= draw_series(axis, series, logarithmic=option.startswith("n_"))
        axis.set_title(legible(setting, 56 if len(axes) in (1, 2, 4) else 40), fontsize=9)
        axis.set(xlabel=_axis_name(option), ylabel=legible(title))
    finish(figure, dict(sorted(legend.items(), key=lambda item: item[0] not in numbers)))
    cut = f" The first {_MOST_PANELS} of {len(panels)} panels are shown."
    return figure, f" {_MOVED}" * (lines.nunique() > 1) + cut * (len(panels) > _MOST_PANELS)


def _sweeps(results: StudyResults, block: Block) -> Iterator[Named]:
    """For each swept option of each method, a panel per measure."""
    summary = of_block(results.summary, block).dropna(subset="mean")
    for label in dict.fromkeys(one.sweep for one in block.entrants if one.sweep):
        entrants = [one for one in block.entrants if one.sweep == label]
        rows = summary[summary.method.isin([one.label for one in entrants])]
        panels = [
            (str(measure), own)
            for measure, own in rows.groupby("measure", sort=False)
            if measure not in ("plug_in", "elpd")
            and (own["mean"].any() or not str(measure).startswith(_MISHAPS))
        ]
        for option in entrants[0].setting:
            for number, start in enumerate(range(0, len(panels), _MOST_MEASURES), 1):
                figure = _sweep(block, entrants, option, panels[start : start + _MOST_MEASURES])
                name = f"sweep-{label}-{option}".replace("_", "-") + f"-{number}" * (number > 1)
                caption = (
                    f"Each measure of {label} against its option {option}. {BARS} All settings see "
                    "the same panels, so their paired differences are surer than the bars suggest."
                )
                yield name, figure, caption


def _sweep(
    block: Block,
    entrants: Sequence[Entrant],
    option: str,
    panels: Sequence[tuple[str, pd.DataFrame]],
) -> Figure:
    """A line for each scenario and each setting of the method's other options."""
    scenarios = {one.label: scenario_name(block, one) for one in block.scenarios}
    values = {one.label: one.setting[option] for one in entrants}
    if not is_numeric(pd.Series(list(values.values()), dtype=object)):
        values = {label: value_text(value) for label, value in values.items()}
    rest = {
        one.label: setting_name({k: value for k, value in one.setting.items() if k != option})
        for one in entrants
    }
    ends = min(values.values()), max(values.values())
    logarithmic = not isinstance(ends[0], str) and ends[1] >= _WIDE_SWEEP * ends[0]
    figure = Figure(layout="constrained")
    legend: Legend = {}
    numbers: dict[str, int] = {}
    axes = panel_grid(figure, len(panels), 3)
    figure.set_size_inches(7, 0.6 + 1.65 * -(-len(panels) // 3))  # legible at the width of a page
    for axis, (measure, rows) in zip(axes, panels, strict=True):
        parts = zip(rows.scenario.map(scenarios), rows.method.map(rest), strict=True)
        lines = pd.Series([", ".join(filter(None, pair)) for pair in parts], rows.index)
        groups = rows.assign(x=rows.method.map(values)).groupby(lines, sort=False)
        series = [Series(k, numbers.setdefault(k, len(numbers)), points) for k, points in groups]
        legend |= draw_series(axis, series, logarithmic, linear=not measure.startswith(_SIZED))
        axis.set_title(legible(heading(measure), 26), fontsize=9)
    for axis in axes[-3:]:
        axis.set_xlabel(_axis_name(option))
    finish(figure, legend if len(numbers) > 1 else {})
    return figure


def _settings(rows: pd.DataFrame, options: list[str]) -> pd.Series:
    texts = (setting_name({name: rows.at[row, name] for name in options}) for row in rows.index)
    return pd.Series(texts, rows.index)


def _axis_name(option: str) -> str:
    is_latin = symbol(option) != option and symbol(option).isascii()
    return legible(f"{symbol(option)} ({option})" if is_latin else option_name(option))

"""The figure of the curves' bias and variance over time."""

from matplotlib.figure import Figure

from vcm_bridge.evaluation.study.curve_errors import TRUE_CURVES, ZERO_CURVES
from vcm_bridge.evaluation.study.plan import LOSSES, Block
from vcm_bridge.evaluation.study.results import StudyResults
from vcm_bridge.plotting.curves import COLOURS, Legend, Pen, finish
from vcm_bridge.plotting.figure_text import legible
from vcm_bridge.report.study.labels import method_names, scenario_name
from vcm_bridge.report.study.tables import of_block

_MOST_ROWS = 8
_TOGETHER = {
    TRUE_CURVES: "The true curves change with the replicate, so they are taken together, with each "
    "error signed by its curve: a negative bias is shrinkage towards zero. The "
    "variance then includes how the bias differs from one true curve to another.",
    ZERO_CURVES: "Curves that are taken together are in the response's units, per standard "
    "deviation of their covariate.",
}


def bias_figure(results: StudyResults, block: Block) -> tuple[Figure, str]:
    """The figure and its caption: a row for each scenario and curve, and a line for each method."""
    table, summary = (of_block(one, block) for one in (results.curve_errors, results.summary))
    losses = summary[summary.measure == LOSSES[block.measures.loss]].groupby("method")["mean"]
    closest = losses.mean().nsmallest(len(COLOURS)).index
    methods = [one.label for one in block.entrants if one.label in closest]
    rows = list(table.groupby(["scenario", "curve"], sort=False))
    names = method_names(results.plan)
    scenarios = {one.label: scenario_name(block, one) for one in block.scenarios}
    n_rows = min(len(rows), _MOST_ROWS)
    figure = Figure(figsize=(8, 0.8 + 1.7 * n_rows), layout="constrained")
    legend: Legend = {}
    for axes, ((scenario, curve), found) in zip(
        figure.subplots(n_rows, 2, squeeze=False), rows, strict=False
    ):
        for place, method in enumerate(methods):
            own, pen = found[found.method == method], Pen.number(place)
            for axis, column in zip(axes, ("bias", "variance"), strict=True):
                style = {"color": pen.colour, "ls": pen.dashes, "lw": 1.3}
                legend[names[method]] = axis.plot(own.time, own[column], **style)[0]
            reach = 2 * own.bias_se
            axes[0].fill_between(
                own.time, own.bias - reach, own.bias + reach, color=pen.colour, alpha=0.1, lw=0
            )
        axes[0].axhline(0, color="#7a828c", lw=0.6)
        axes[1].set_ylim(bottom=0)
        where = f"{scenarios[str(scenario)]}: " * (len(block.scenarios) > 1)
        name = curve.strip("()") if curve in _TOGETHER else curve
        for axis, label in zip(axes, ("Bias", "Variance"), strict=True):
            axis.set_title(legible(f"{where}{name}", 56), fontsize=9)
            axis.set_ylabel(label)
    for axis in axes:
        axis.set_xlabel("time")
    finish(figure, legend)
    notes = [
        "Bias and variance of the estimated curves over the replicates. The shading reaches two "
        "Monte Carlo standard errors each way.",
        *(text for curve, text in _TOGETHER.items() if curve in set(table.curve)),
    ]
    if len(rows) > n_rows or len(losses) > len(methods):
        notes.append(
            f"Shown are {n_rows} of {len(rows)} rows, and the {len(methods)} methods of least "
            "loss; curve_errors.csv has all."
        )
    return figure, " ".join(notes)

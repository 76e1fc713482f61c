"""The report's figure of average probabilities or rates, by the levels of factors."""

from markupsafe import Markup
from matplotlib.figure import Figure

from vcm_bridge.evaluation.compare.results import Results
from vcm_bridge.families.distributions import family_named
from vcm_bridge.plotting.curves import Pen, draw_curve, finish, label_axis, panel_grid
from vcm_bridge.plotting.figure_text import legible
from vcm_bridge.report.page import Page


def average_section(page: Page, results: Results) -> list[Markup]:
    """Nothing for a Gaussian response, or where there is no factor."""
    if (table := results.averages).empty:
        return []
    data, factors = results.manifest["data"], list(table["factor"].unique())
    what = family_named(data["family"]).mean_name
    if what == "rate":
        what = f"rate per unit of {data['exposure']}" if data["exposure"] else "count"
    figure = Figure(layout="constrained")
    axes = panel_grid(figure, len(factors))
    for axis, factor in zip(axes, factors, strict=True):
        levels = table[table["factor"] == factor].groupby("level", sort=False)
        for k, (level, rows) in enumerate(levels):
            pen, curve = Pen.number(k), rows.dropna(subset="estimate")
            axis.plot(rows["time"], rows["observed"], "o", color=pen.colour, ms=3, alpha=0.6)
            line = draw_curve(axis, curve["time"], curve["estimate"], pen)
            line.set_label(f" {legible(str(level), longest=18)}")
        axis.set_ylim(bottom=0)
        label_axis(axis, factor, data["time"])
        axis.margins(x=0.02)
        axis.legend(frameon=False, fontsize="small")
    figure.supylabel(legible(f"average {what}", longest=40), fontsize=10)
    finish(figure, {})
    caption = (
        f"Lines: the average {what} by {results.named(table['method'].iloc[0])}, were every "
        "subject at that level, with its other covariates as they are. Dots: what was observed at "
        "that level, unadjusted. The table of effects says whether a gap is more than chance."
    )
    return [page.figure("averages", figure, caption)]

"""The section on groups, and the file of their effects."""

from markupsafe import Markup
from matplotlib.figure import Figure

from vcm_bridge.plotting.curves import panel_grid
from vcm_bridge.report.page import Page
from vcm_bridge.report.text import write_csv
from vcm_bridge.results.fit import Fit


def groups_section(fit: Fit, page: Page) -> Markup:
    """The variances and a figure of the groups' effects. Nothing, for a fit that has none."""
    if not fit.subject_model.groups.estimates:
        return Markup()
    write_csv(fit.group_effects(), page.folder / "groups.csv")
    table = fit.variances().reset_index()
    table["share"] = table["share"].map("{:.0%}".format)
    scale = "" if fit.panel.continuous else ", on the link's scale"
    variances = page.table(
        "variances",
        table.rename(columns=str.capitalize),
        f"The variance that the curves leave, averaged over the visits{scale}, with 95% intervals.",
    )
    figure = Figure(layout="constrained")
    fit.plot_groups(ax=panel_grid(figure, sum(1 + one.curve for one in fit.panel.groupings)))
    caption = (
        "Each group's effect, with a 95% interval; orange where that leaves out zero. The "
        "intervals do not allow for looking at many groups. groups.csv has the numbers."
    )
    return variances + page.figure("groups", figure, caption)

"""`vcm.effects_latex` and `vcm.means_latex`."""

import pandas as pd

from vcm_bridge.errors import OptionError
from vcm_bridge.report.effects import effect_caption, effect_table
from vcm_bridge.report.means import mean_caption, mean_table
from vcm_bridge.report.page import latex_table


def effects_latex(effects: pd.DataFrame) -> str:
    """A table of effects as a LaTeX `tabular`, rounded, and with the terms' names escaped.

    Parameters
    ----------
    effects : DataFrame
        From `Fit.effects`, or some of its rows.

    Returns
    -------
    str
        It needs the booktabs package. A comment at its top is a caption.

    Examples
    --------
    >>> import vcm_bridge as vcm
    >>> fit = vcm.fit(vcm.Design(n_subjects=60, n_invariant=3, n_active=1).generate(0))
    >>> source = vcm.effects_latex(fit.effects())
    """
    if not isinstance(effects, pd.DataFrame) or "meaning" not in effects.attrs:
        raise OptionError("effects_latex takes the table that Fit.effects returns, or rows of it.")
    if "quantity" in effects.attrs:
        return means_latex(effects)
    table = effect_table(effects.reset_index(), effects.attrs["level"])
    return latex_table(table, effect_caption(effects.attrs["meaning"]))


def means_latex(means: pd.DataFrame, differences: pd.DataFrame | None = None) -> str:
    """Adjusted means and their differences as a LaTeX `tabular`, with a row per time and level.

    Parameters
    ----------
    means : DataFrame
        From `Fit.means`, or some of its rows. One from `Fit.differences` may stand alone here.
    differences : DataFrame, optional
        From `Fit.differences`, for the same covariate and level, to set beside the means.

    Returns
    -------
    str
        It needs the booktabs package. A comment at its top is a caption.

    Examples
    --------
    >>> import vcm_bridge as vcm
    >>> fit = vcm.fit(vcm.Design(n_subjects=60, n_invariant=3, n_active=1).generate(0), "gee")
    >>> source = vcm.means_latex(fit.means("x1", [0.5, 1]), fit.differences("x1", [0.5, 1]))
    """
    given = [means] if differences is None else [means, differences]
    if not all(isinstance(one, pd.DataFrame) and "quantity" in one.attrs for one in given):
        raise OptionError("means_latex takes the tables of Fit.means and Fit.differences.")
    by_kind = {"scale" in one.attrs: one for one in given}
    about, first = by_kind.get(True, means).attrs, means.attrs
    same = all(
        first[key] == given[-1].attrs[key] for key in ("covariate", "level", "at", "meaning")
    )
    if len(by_kind) < len(given) or not same:
        raise OptionError(
            "Give one table of means and one of differences, from the same fit, and with the same "
            "covariate, level and at."
        )
    names = about["time"], about["covariate"], about.get("scale", "")
    held = "".join(f", at {name} = {value}" for name, value in about["at"].items())
    caption = mean_caption(
        about["quantity"],
        about["covariate"] + held,
        about["level"],
        about["meaning"],
        str(about.get("reference", "")),
    )
    return latex_table(mean_table(by_kind.get(False), by_kind.get(True), names), caption)

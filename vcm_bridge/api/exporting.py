"""`vcm.effects_latex`."""

import pandas as pd

from vcm_bridge.errors import OptionError
from vcm_bridge.report.effects import effect_caption, effect_table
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
    table = effect_table(effects.reset_index(), effects.attrs["level"])
    return latex_table(table, effect_caption(effects.attrs["meaning"]))

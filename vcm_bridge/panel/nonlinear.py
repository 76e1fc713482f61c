"""The option `nonlinear`: beside each numeric covariate, a smooth that has only its bends."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from vcm_bridge.errors import OptionError, unknown
from vcm_bridge.panel.alignment import AnyPanel, terms_as_variables
from vcm_bridge.panel.contents import stack
from vcm_bridge.preparation.recipe import Preparation
from vcm_bridge.preparation.smooths import FEWEST_KNOTS, smooth
from vcm_bridge.preparation.syntax import Node, column_node


def with_nonlinear(panel: AnyPanel, names: Sequence[str]) -> AnyPanel:
    """The panel with s(x) beside each of these covariates, or beside "all" that can have one."""
    variables = panel.variables or terms_as_variables(panel)
    plain = tuple((column_node(name),) for name in panel.terms[1:])
    recipe = panel.preparation or Preparation(plain, levels={})
    numeric = {
        node.text: node
        for node, *others in recipe.terms
        if not others and node.text in panel.terms and len(np.unique(panel.column(node.text))) > 2
    }
    if tuple(names) == ("all",) and "all" not in panel.units:
        names = list(numeric)
    for name in (name for name in names if name not in numeric):
        if name not in panel.units:
            raise OptionError(f"In nonlinear: {unknown('covariate', name, numeric)}")
        raise OptionError(
            f"{name!r} cannot have a nonlinear part. That takes a single numeric covariate with "
            "three values or more."
        )
    calls = [Node("call", "s", (numeric[name],), f"s({name})") for name in names]
    if not (calls := [call for call in calls if call.text not in panel.units]):
        return panel
    margins = dict(recipe.margins)
    for call in calls:
        # Few knots, since there may be hundreds of these, and most are not needed.
        values = np.sort(recipe.evaluated(call.parts[0], variables))
        margins[call] = smooth(values, len(values), has_line=False, k=FEWEST_KNOTS)
    added = tuple((call,) for call in calls)
    recipe = replace(recipe, terms=(*recipe.terms, *added), margins=margins)
    columns = replace(recipe, terms=added).apply(variables)
    x = {name: values for name, values in columns.items() if not variables.varies(values)}
    z = {name: values for name, values in columns.items() if name not in x}
    return replace(
        panel,
        x=np.hstack([panel.x, stack([*map(variables.per_subject, x.values())], panel.n_subjects)]),
        z=np.hstack([panel.z, stack([*z.values()], panel.n_visits)]),
        x_names=(*panel.x_names, *x),
        z_names=(*panel.z_names, *z),
        preparation=recipe,
        variables=variables,
    )

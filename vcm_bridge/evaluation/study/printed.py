"""Published values, to be shown beside a study's own."""

from collections.abc import Sequence

import pandas as pd

from vcm_bridge.errors import listing, unknown
from vcm_bridge.evaluation.spec_file import SpecTable
from vcm_bridge.evaluation.study.plan import Block

_COLUMNS = ["method", "measure", "printed"]


def read_printed(spec: SpecTable, blocks: Sequence[Block]) -> pd.DataFrame | None:
    """`scenario, method, measure, printed`, from the CSV file that the spec's `printed` names.

    The file's other columns are design options, and a row serves each scenario that has its values.
    """
    name = spec.get("printed", str, None)
    if name is None:
        return None
    try:
        table = pd.read_csv(spec.folder / name, dtype={"method": str, "printed": float})
    except (OSError, ValueError) as error:
        raise spec.error(f"The file of 'printed' cannot be read: {error}") from None
    if missing := [column for column in _COLUMNS if column not in table]:
        raise spec.error(f"The file of 'printed' lacks the columns {listing(missing)}. Add them.")
    options, matches = table.columns.difference(_COLUMNS), []
    for scenario in (scenario for block in blocks for scenario in block.scenarios):
        values = scenario.generator.defaults | dict(scenario.options)
        for option in options.difference(list(values)):
            raise spec.error(unknown("column in the file of 'printed':", option, values))
        rows = table[(table[options] == [values[option] for option in options]).all(axis=1)]
        if rows.duplicated(["method", "measure"]).any():
            raise spec.error(f"The file of 'printed' has two values for {scenario.label!r}.")
        matches.append(rows[_COLUMNS].assign(scenario=scenario.label))
    return pd.concat(matches)

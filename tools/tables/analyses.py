"""Tables of fits to real data, beside other methods."""

import pandas as pd

from comparisons.published import stored
from tools.tables.formatting import digits, estimate, fixed


def comparison(name: str, part: str) -> pd.DataFrame:
    rows = stored(name).query("part == @part").dropna(axis=1, how="all")
    widths = rows.filter(like="half-width:")
    table = pd.DataFrame(
        {
            "Method": f"`{row.method}`" + "†" * (row.converged is False),
            "Error": estimate(row.cv_mse, row.cv_mse_se),
            "Paired difference from the first": ""
            if pd.isna(row.se)
            else estimate(row.difference, row.se),
            "Common elpd": fixed(row.elpd_common, decimals=0),
            "Selected": row.n_selected,
        }
        for row in rows.itertuples()
    )
    return table.assign(**{"Bands' half-widths": [fixed(*row) for row in widths.to_numpy()]})


def constant_effects() -> pd.DataFrame:
    rows = stored("constant-effects")
    rows["cell"] = [estimate(row.estimate, row.se) for row in rows.itertuples()]
    table = rows.set_index(["trial", "term", "method"])["cell"].unstack(sort=False)
    table = table.rename(columns="`{}`".format).reset_index()
    return table.rename(columns={"trial": "Trial", "term": "Term"})


def groups() -> pd.DataFrame:
    table = []
    for (data, term), rows in stored("groups").groupby(["data", "term"], sort=False):
        means = rows.groupby("figure", sort=False)[["joint", "lmer"]].mean()
        headings = ["Groups' variance", "Subjects'", "Noise", "Error", "Covered"]
        cells = [fixed(*pair, decimals=3) for pair in means.to_numpy()]
        table.append({"Data": data, "Term": f"`{term}`", **dict(zip(headings, cells, strict=True))})
    return pd.DataFrame(table)


def later_visits() -> pd.DataFrame:
    return pd.DataFrame(
        {"Panel": f"`{row['panel']}`", "Visits held out": row["visits"]}
        | {f"`{method}`": digits(row[method]) for method in ("joint", "lmer", "mgcv")}
        | {"Covered": fixed(row["covered"])}
        for _, row in stored("later-visits").iterrows()
    )

"""Tables of the paper's simulations and of `joint` on their designs, from the studies' means."""

import pandas as pd

from comparisons.published import stored
from tools.tables.formatting import estimate, fixed

_HEAD_TO_HEAD = {
    "β, the paper's designs: curves=trigonometric, times=common": "β",
    "β, the paper's designs: curves=trigonometric, times=random": "β, random times",
    "β, the paper's designs: curves=spline, times=common": "β, spline curves",
    "γ, the paper's design: times=common, confounding=0.0": "γ",
    "γ, the paper's design: times=random, confounding=0.9": "γ, random times, confounded at 0.9",
    "dense signal: n_invariant=100": "β, 100 of 100 active",
    "dense signal: n_invariant=400": "β, 100 of 400 active",
    "correlated covariates: correlation=0.7": "β, neighbours correlated at 0.7",
    "correlated covariates: correlation=0.95": "β, at 0.95",
    "heavy tails": "β, noise t with 3 degrees of freedom",
    "no signal": "β, no signal",
    "both kinds, with drop-out": "Both kinds, smooth curves, drop-out",
}


def head_to_head() -> pd.DataFrame:
    table = []
    summary = stored("head-to-head").query("method != 'oracle'")
    for scenario, label in _HEAD_TO_HEAD.items():
        rows = summary[summary["scenario"] == scenario]
        ours, paper = (
            rows[(rows["method"] == "joint") == own].set_index("measure") for own in (True, False)
        )
        widths = ours.index[ours.index.str.startswith("width:")][:1]
        unconverged, count = ours.loc["not_converged", ["mean", "replicates"]]
        table.append(
            {
                "Design": label,
                "Loss of `joint`": estimate(*ours.loc["ise", ["mean", "se"]]),
                "Of the paper's": estimate(*paper.loc["ise", ["mean", "se"]]),
                "Their bands' widths": fixed(*ours["mean"][widths], *paper["mean"][widths]),
                "`joint` converged": f"{(1 - unconverged) * count:.0f} of {count:.0f}",
            }
        )
    return pd.DataFrame(table)


def beside_printed(name: str, measure: str, keys: dict[str, str]) -> pd.DataFrame:
    """A column for each number of visits. A cell has the printed value, and then ours."""

    def cell(rows: pd.DataFrame) -> str:
        return fixed(rows["printed"].iloc[0], *rows["mean"], decimals=3 if measure == "ise" else 2)

    rows = stored(name).query("measure == @measure").astype({"n_times": int, "n_active": int})
    rows["method"] = rows["method"].str.removeprefix("differencing-")
    cells = rows.groupby([*keys, "n_times"], sort=False).apply(cell).unstack(sort=False)
    return cells.add_prefix("m = ").reset_index().rename(columns=keys)


def beta(name: str, measure: str) -> pd.DataFrame:
    keys = {"times": "Times", "n_subjects": "n", "n_active": "s"}
    return beside_printed(name, measure, keys)


def gamma() -> pd.DataFrame:
    keys = {"curves": "Curves", "times": "Times", "n_active": "s", "method": "Set"}
    return beside_printed("gamma", "ise", keys)


def over_printed() -> pd.DataFrame:
    """For each of the paper's tables, the range of our figures over the printed ones."""
    trigonometric = stored("beta-trigonometric")
    tables = {
        f"β, trigonometric, {block}": trigonometric[trigonometric["scenario"].str.startswith(block)]
        for block in ("variance 0", "variance 1")
    } | {"β, splines": stored("beta-splines"), "γ": stored("gamma")}

    def span(values: pd.Series) -> str:
        return " to ".join(dict.fromkeys([fixed(values.min()), fixed(values.max())]))

    table = []
    for label, rows in tables.items():
        loss, length, coverage = (
            rows[rows["measure"] == measure] for measure in ("ise", "length:x1", "coverage:x1")
        )
        table.append(
            {
                "Table": label,
                "Replicates": loss["replicates"].min(),
                "Our loss over the printed": span(loss["mean"] / loss["printed"]),
                "Largest Monte Carlo error": f"{(loss['se'] / loss['mean']).max():.0%}",
                "Our band's length over the printed": span(length["mean"] / length["printed"]),
                "Coverage, printed": span(coverage["printed"]),
                "Ours": span(coverage["mean"]),
            }
        )
    return pd.DataFrame(table)


def rates() -> pd.DataFrame:
    return pd.DataFrame(
        {
            "Scenario": row.block + ("" if pd.isna(row.held) else f"; {row.held}"),
            "Against": {"n_subjects": "n", "n_times": "m"}[row.option],
            "Theory": fixed(row.theory),
            "Measured": estimate(row.slope, row.se),
        }
        for row in stored("rates").itertuples()
    )

"""Tables of error rates and power, from the replicates of the scripted simulations."""

from collections.abc import Callable

import pandas as pd

from comparisons.published import stored
from tools.tables.formatting import estimate, fixed, mean


def by_design(name: str, cells: Callable[[pd.DataFrame], dict[str, str]]) -> pd.DataFrame:
    """A row for each design, which says so if any replicate was refused."""
    table = []
    for design, rows in stored(name).groupby("part", sort=False):
        refused = f" ({rows['refused'].sum():.0f} refused)" * rows["refused"].any().item()
        label = f"{design[0].upper()}{design[1:]}{refused}"
        table.append({"Design": label, **cells(rows.drop(columns="part").query("refused == 0"))})
    return pd.DataFrame(table)


def _both(figures: pd.Series, outcome: str, decimals: int = 2) -> str:
    return fixed(figures[f"β {outcome}"], figures[f"γ {outcome}"], decimals=decimals)


def awkward_designs(name: str) -> pd.DataFrame:
    def cells(rows: pd.DataFrame) -> dict[str, str]:
        means = rows.mean()
        return {
            "Band covers": _both(means, "covers"),
            "Median width": _both(rows.median(), "length", 1),
            "Rejects a true zero": _both(means, "zero"),
            "A true constant": _both(means, "constant"),
            "False discoveries": fixed(means["FDR"]),
            "Power": fixed(means["power"]),
        }

    return by_design(name, cells)


def study_designs() -> pd.DataFrame:
    def cells(rows: pd.DataFrame) -> dict[str, str]:
        outcomes = {
            "Interval misses": "wrong",
            "Cause is named": "told",
            "Misses without that": "silently wrong",
            "Another cause is named": "false alarm",
        }
        return {heading: fixed(rows[outcome].mean()) for heading, outcome in outcomes.items()}

    return by_design("study-designs", cells)


def ordinary_data() -> pd.DataFrame:
    def cells(rows: pd.DataFrame) -> dict[str, str]:
        means = rows.drop(columns=["seed", "refused"]).mean().dropna()
        return {"Means": "; ".join(f"{outcome} {fixed(v)}" for outcome, v in means.items())}

    return by_design("ordinary-data", cells)


def families() -> pd.DataFrame:
    def cells(rows: pd.DataFrame) -> dict[str, str]:
        return {
            "Slope": _both(rows.mean(), "size"),
            "Band covers": _both(rows.mean(), "covers"),
            "False discoveries": mean(rows["FDR"]),
            "Power": fixed(rows["power"].mean()),
        }

    return by_design("families", cells)


def adjusted_means() -> pd.DataFrame:
    def cells(rows: pd.DataFrame) -> dict[str, str]:
        names = ("means", "differences", "ratios")
        return {name.capitalize(): fixed(rows[name].mean()) for name in names}

    return by_design("means", cells)


def crossed_groups() -> pd.DataFrame:
    designs = {"levels": "15 with levels", "curves": "15 with lines", "many": "450 with levels"}
    tests = {
        "average": "`joint`, average",
        "curve": "`joint`, curve",
        "lmer": "`lmer`",
        "gee": "`gee`, not told of raters",
    }
    rates = stored("crossed-groups").groupby("part").mean()
    return pd.DataFrame(
        {"Raters": label * (test == "average"), "Test": heading}
        | {
            f"The {owner}'s": fixed(
                *(rates.loc[design, f"{test}: {owner}_{kind}"] for kind in ("null", "real"))
            )
            for owner in ("subject", "visit", "rater")
        }
        for design, label in designs.items()
        for test, heading in tests.items()
    )


def smooths() -> pd.DataFrame:
    def cells(rows: pd.DataFrame) -> dict[str, str]:
        means, ours, theirs = rows.mean(), rows["error"], rows["gamm's error"]
        ratio = ours.mean() / theirs.mean()
        se = (ours - ratio * theirs).sem() / theirs.mean()
        return {
            "Error over `gamm`'s": estimate(ratio, se) if theirs.notna().any() else "",
            "Band covers": fixed(means["whole band covers"]),
            "Pointwise, ours and `gamm`'s": fixed(means["pointwise"], means["gamm's pointwise"]),
            "Rejects a line": fixed(means["rejects a line"]),
        }

    return by_design("smooths", cells)


def calibration() -> pd.DataFrame:
    return pd.DataFrame(
        {
            "Sampler": sampler,
            "Replicates": fixed(rows["replicates"].iloc[0], decimals=0),
            "Unconverged": fixed(rows["unconverged"].iloc[0], decimals=0),
            "Quantities": len(rows),
            "Least adjusted p": fixed(rows["p_adjusted"].min()).replace("0.00", "< 0.005"),
            "Verdict": rows["verdict"].iloc[0],
        }
        for sampler, rows in stored("calibration").groupby("part", sort=False)
    )

"""The table of effects for people: headed in words, and rounded."""

import pandas as pd

from vcm_bridge.report.text import number, p_value_text

_WEAKER = {"between": "Between subjects", "none": "Both pooled", "levels": "Within subjects"}


def ratio_column(effects: pd.DataFrame) -> str:
    """The name of the column of odds or rate ratios, if there is one."""
    return next((name for name in ("odds_ratio", "rate_ratio") if name in effects), "")


def effect_table(effects: pd.DataFrame, level: float) -> pd.DataFrame:
    """From the rows of `Fit.effects`, with a column `term`, and perhaps one of `discovered`."""
    ratio = ratio_column(effects)
    ends = (effects[f"{ratio}_{end}".lstrip("_")].map(number) for end in ("lower", "upper"))
    limits = zip(*ends, strict=True)
    table = pd.DataFrame(
        {
            "Term": effects["term"],
            "Average effect": effects["estimate"].astype(float),
            "SE": effects["se"].astype(float),
            "df": [f"{df:,.{int(df < 10)}f}" if df < 1e6 else "" for df in effects["df"]],
            **(
                {ratio.replace("_", " ").capitalize(): effects[ratio].astype(float)}
                if ratio
                else {}
            ),
            f"{100 * level:g}% interval": [
                f"{low} to {high}" if low else "" for low, high in limits
            ],
            "p": effects["p_value"].map(p_value_text),
            "Whole curve: p": effects["curve_p_value"].map(p_value_text),
            "Whole curve: q (BH)": effects["curve_q_value"].map(p_value_text),
            "Compares": effects["compares"],
        }
    )
    if "discovered" in effects:
        table["Whole curve: q (BH)"] += effects["discovered"].map({True: " *", False: ""})
    if ratio:  # for room
        table["df"] = ""
    return table.drop(columns=[name for name in ("df", "Compares") if not table[name].any()])


def effect_caption(meaning: str) -> str:
    """What the columns of `effect_table` are."""
    return (
        "The average effect is the curve's mean over the visits, per unit of the covariate, and p "
        "tests that it is zero. The whole curve's p tests for no effect at any time, and so also "
        "finds effects that change sign. Its q is Benjamini and Hochberg's adjustment over the "
        "covariates. A factor's own row is the joint test of its levels."
    ) + (
        " Estimates are posterior means, and intervals and p-values are of the posterior."
        if meaning == "credible"
        else " The estimates are unshrunken."
    )


def assumption_table(effects: pd.DataFrame) -> pd.DataFrame:
    """Each estimate that is made within subjects, after those that assume more. May be empty."""
    rows = effects[effects["estimate_none"].notna()]
    cells = {
        heading: list(map(_with_error, rows[f"estimate_{name}"], rows[f"se_{name}"]))
        for name, heading in _WEAKER.items()
    }
    table = pd.DataFrame({"Term": list(rows["term"]), **cells})
    own = pd.Series(list(map(_with_error, rows["estimate"], rows["se"])), dtype=object)
    trends = table[_WEAKER["levels"]] != ""
    table[_WEAKER["levels"]] = table[_WEAKER["levels"]].where(trends, own)
    if trends.any():
        table["Within, less own trends"] = own.where(trends, "")
    return table


def _with_error(estimate: float, error: float) -> str:
    return "" if pd.isna(estimate) else f"{number(estimate)} ({number(error, 2)})"

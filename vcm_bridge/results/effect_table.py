"""The table of effects as it is printed: its main columns, grouped by what is compared."""

import pandas as pd

from vcm_bridge.notation.numbers import number, p_value_text
from vcm_bridge.results.layout import Section, Table, as_html, as_text

MOST_ROWS, STRONGEST_ROWS = 40, 20  # of a longer table, the strongest are printed
_MOST_NOTES = 5
_MAIN = ("estimate", "se", "lower", "upper", "p_value", "compares", "note")


class EffectTable(pd.DataFrame):
    """A DataFrame that prints its main columns. Whatever is taken from it is a plain one."""

    def __repr__(self) -> str:
        return as_text(sections) if (sections := self._sections()) else super().__repr__()

    def _repr_html_(self) -> str | None:
        return as_html(sections) if (sections := self._sections()) else super()._repr_html_()

    def _sections(self) -> list[Section]:
        """None once it has been changed in place so far that it is another table."""
        needed = {*_MAIN, "curve_p_value", "curve_q_value"} <= set(self) and {
            "level",
            "estimate",
        } <= set(self.attrs)
        if not needed or self.empty or self.index.name != "term":
            return []
        title, parts = effect_section(self)
        rest = [str(name) for name in self if name not in _MAIN and self[name].notna().any()]
        return [Section(title, [*parts, f"Further columns: {', '.join(rest)}."])]


def effect_section(effects: pd.DataFrame) -> Section:
    """From `Fit.effects`."""
    about, shown, curve = effects.attrs, effects, "curve_p_value"
    if many := len(effects) > MOST_ROWS:
        shown, curve = effects.nsmallest(STRONGEST_ROWS, "curve_p_value"), "curve_q_value"
    ratio = next((name for name in ("odds_ratio", "rate_ratio") if name in effects), "")
    interval = f"{100 * about['level']:g}% interval"
    header = ["", "estimate", "se", f"{ratio} ({interval[:-9]})" if ratio else interval]
    rows: list[list[str]] = []
    # A factor's own row goes with its levels, which follow it.
    compares = (
        effects["compares"]
        .mask((effects["compares"] == "") & (effects["note"] == "") & effects["se"].isna())
        .bfill()
    )
    for words, own in shown.groupby(compares.fillna("").loc[shown.index].to_numpy(), sort=False):
        rows += [[f"Compared {words}:"]] * bool(words)
        rows += [[str(term), *_figures(row, ratio, curve)] for term, row in own.iterrows()]
    parts: list[str | Table] = [
        Table([*header, "p_value", short := curve.removesuffix("_value")], rows)
    ]
    kind = "is the posterior's tail for" if about["meaning"] == "credible" else "tests"
    parts.append(f"p_value {kind} the average, and {short} the whole curve.")
    parts += [f"These are the {len(shown)} strongest of {len(effects):,} rows."] * many
    parts += [note for note in dict.fromkeys(shown["note"]) if note][:_MOST_NOTES]
    scale = f"; {about['scale']}" if about.get("scale") else ""
    over = about.get("window") or "the visits"
    return Section(f"Effects, averaged over {over} ({about['estimate']}s{scale})", parts)


def _figures(row: pd.Series, ratio: str, curve: str) -> list[str]:
    middle, lower, upper = (
        number(row.get(f"{ratio}{end}" if ratio else end[1:], float("nan")))
        for end in ("", "_lower", "_upper")
    )
    interval = f"{middle} ({lower}, {upper})" if ratio else f"{lower} to {upper}"
    tests = (p_value_text(row[name]) for name in ("p_value", curve))
    return [number(row["estimate"]), number(row["se"]), interval if lower else "", *tests]

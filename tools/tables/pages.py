"""Write the tables into the manual. Usage: python -m tools.tables.pages

A table stands below the comment `<!-- table: NAME -->`.
"""

import re
from collections.abc import Callable
from functools import partial

import pandas as pd

from tools.run_page import ROOT
from tools.tables import analyses, simulations, studies, timings
from tools.tables.formatting import markdown
from tools.tables.headlines import with_headlines

README, PAGES = ROOT / "README.md", sorted((ROOT / "docs" / "results").glob("*.md"))
MARKED = re.compile(r"^<!-- table: ([\w-]+) -->\n(?:\|.*\n)*", re.MULTILINE)
TABLES: dict[str, Callable[[], pd.DataFrame]] = {
    "awkward-designs": partial(simulations.awkward_designs, "awkward-designs"),
    "awkward-designs-two-stage": partial(simulations.awkward_designs, "awkward-designs-two-stage"),
    "study-designs": simulations.study_designs,
    "ordinary-data": simulations.ordinary_data,
    "families": simulations.families,
    "means": simulations.adjusted_means,
    "crossed-groups": simulations.crossed_groups,
    "smooths": simulations.smooths,
    "calibration": simulations.calibration,
    "head-to-head": studies.head_to_head,
    "over-printed": studies.over_printed,
    "trigonometric-loss": partial(studies.beta, "beta-trigonometric", "ise"),
    "spline-loss": partial(studies.beta, "beta-splines", "ise"),
    "spline-coverage": partial(studies.beta, "beta-splines", "coverage:x1"),
    "gamma-loss": studies.gamma,
    "rates": studies.rates,
    "yeast": partial(analyses.comparison, "yeast", "47"),
    "yeast542": partial(analyses.comparison, "yeast", "542"),
    "height": partial(analyses.comparison, "height", "men at 18"),
    "constant-effects": analyses.constant_effects,
    "groups": analyses.groups,
    "later-visits": analyses.later_visits,
    "job": partial(timings.ratios, "job"),
    "findings": timings.findings,
    "terms": partial(timings.ratios, "terms", "families"),
    "projection": partial(timings.ratios, "projection"),
    "paper": partial(timings.ratios, "differencing", "bands", "tuning"),
    "nvcssl": timings.nvcssl,
    "memory": partial(timings.ratios, "scaling"),
    "growth": timings.growth,
    "commands": partial(timings.ratios, "reading", "commands"),
}


def with_tables(text: str) -> str:
    return MARKED.sub(lambda m: f"<!-- table: {m[1]} -->\n{markdown(TABLES[m[1]]())}\n", text)


if __name__ == "__main__":
    for page in PAGES:
        page.write_text(with_tables(page.read_text(encoding="utf-8")), encoding="utf-8")
    README.write_text(with_headlines(README.read_text(encoding="utf-8")), encoding="utf-8")

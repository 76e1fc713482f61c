"""The R package's tasks for the author of a sampler. `from_r.answer` runs them."""

from collections.abc import Callable
from typing import Any

import vcm_bridge as vcm
from vcm_bridge.r.script_files import write_template

Parts = dict[str, Any]


def _single(
    method: str, label: str, options: Parts, sweep: Parts | None = None
) -> tuple[str, Parts]:
    if sweep:
        raise vcm.OptionError("Only a study sweeps a method's options. Give one value of each.")
    return method, options


def _calibrate(method: Parts, options: Parts) -> Parts:
    result = vcm.calibrate(_single(**method), **options)
    return {
        "verdict": result.verdict,
        "passed": result.passed,
        "summary": result.summary,
        "ranks": result.ranks.astype(float).reset_index(drop=True),
        "n_ranked": result.n_ranked,
        "unchecked": result.unchecked,
        "printed": repr(result),
    }


def _new_method(file: str, sampler: bool) -> Parts:
    return {"path": str(write_template(file, sampler))}


TASKS: dict[str, Callable[..., Parts]] = {"calibrate": _calibrate, "new_method": _new_method}

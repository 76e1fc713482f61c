"""The R package's tasks for the author of a sampler. `from_r.answer` runs them."""

import inspect
from collections.abc import Callable
from typing import Any

import vcm_bridge as vcm
from vcm_bridge.errors import unknown
from vcm_bridge.r.script_files import write_template

Parts = dict[str, Any]


def _single(
    method: str, label: str, options: Parts, sweep: Parts | None = None
) -> tuple[str, Parts]:
    if sweep:
        raise vcm.OptionError("Only a study sweeps a method's options. Give one value of each.")
    return method, options


def _calibrate(method: Parts, options: Parts) -> Parts:
    result = vcm.calibrate(_single(**method), **_known(vcm.calibrate, options))
    return {
        "verdict": result.verdict,
        "passed": result.passed,
        "summary": result.summary,
        "ranks": result.ranks.astype(float).reset_index(drop=True),
        "n_ranked": result.n_ranked,
        "unchecked": result.unchecked,
        "printed": repr(result),
    }


def _suite(method: Parts | None, options: Parts) -> Parts:
    name, own = _single(**method) if method else (None, {})
    result = vcm.suite(name, options=own, **_known(vcm.suite, options))
    lines = repr(result).splitlines()
    end = len(result.ranking) + 1 if len(result.ranking) else 0
    tables = ("leaderboard", "ranking", "differences", "gaps", "verification")
    printed = {"table": lines[:end], "sentences": lines[end:]}
    return {**{one: getattr(result, one) for one in tables}, "ok": result.ok, "printed": printed}


def _known(function: Callable[..., Any], options: Parts) -> Parts:
    """R's `...` takes any name, and a method's own option is easily put there."""
    names = inspect.signature(function).parameters.keys() - {"method", "options", "progress"}
    for name in options.keys() - names:
        raise vcm.OptionError(
            f"{unknown('argument', name, sorted(names))} A method's options go with it, as in "
            'list("mine.R", n_draws = 1000).'
        )
    return options


def _new_method(file: str, sampler: bool) -> Parts:
    return {"path": str(write_template(file, sampler))}


TASKS: dict[str, Callable[..., Parts]] = {
    "calibrate": _calibrate,
    "suite": _suite,
    "new_method": _new_method,
}

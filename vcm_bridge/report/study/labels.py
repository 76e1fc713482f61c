"""Scenarios, options and swept methods as a paper writes them: "ρ = 0" for rho=0.0."""

import re
import unicodedata
from collections.abc import Mapping
from typing import Any

from vcm_bridge.evaluation.study.plan import Block, Plan, Scenario
from vcm_bridge.evaluation.sweeps import setting_text, value_text

_LETTERS = {
    "n_subjects": "n",
    "n_times": "m",
    "n_invariant": "p",
    "n_varying": "q",
    "n_active": "s",
}
_GREEK = {unicodedata.name(g).split()[-1].lower(): g for g in "αβγδεζηθικμνξπρστφχψω"} | {
    "lambda": "λ"
}


def symbol(option: str) -> str:
    """The paper's letter for a design option, or the Greek one that it spells, as τ² for tau2."""
    if (found := re.fullmatch(r"([a-z]+)(2|_?0)?", option)) and found[1] in _GREEK:
        return _GREEK[found[1]] + {"2": "²", None: ""}.get(found[2], "₀")
    return _LETTERS.get(option, option)


def option_name(option: str) -> str:
    """Its symbol, or else its words."""
    return symbol(option).replace("_", " ")


def setting_name(setting: Mapping[str, Any]) -> str:
    """As "n = 50, ρ = 0"."""
    return ", ".join(f"{option_name(k)} = {value_text(value)}" for k, value in setting.items())


def scenario_name(block: Block, scenario: Scenario) -> str:
    """Its values of the options that vary in its block."""
    return setting_name({axis: scenario.options[axis] for axis in block.axes})


def method_names(plan: Plan) -> dict[str, str]:
    """By label. A swept method's setting is written as a scenario's is."""
    return {
        one.label: one.label.replace(
            f"({setting_text(one.setting)})", f"({setting_name(one.setting)})"
        )
        for one in plan.entrants
    }

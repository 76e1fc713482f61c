"""Messages as an R user needs them: with R's functions and arguments, and no flags."""

import ast
import csv
import json
import re
import shlex
from dataclasses import fields

from vcm_bridge.reading.options import DataOptions

# The data options that R's functions take themselves. The others go in `reading`.
_ARGUMENTS = {"subject", "time", "family", "trials", "exposure", "offset", "weights", "cluster"}
_OPTIONS = {field.name for field in fields(DataOptions)}
_CALLS = {
    "Ask for it with at_means=True, or centre them": "Use vcm_means(), or centre them",
    "Fit.effects": "vcm_effects()",
    "Fit.save": "vcm_save()",
    "fit.means": "vcm_means()",
    "forecast with predict_subjects": "forecast with predict(subjects = TRUE)",
    "vcm.compare": "vcm_compare()",
    "vcm.study": "vcm_study()",
}
_OPTION = "|".join(sorted(_OPTIONS, key=len, reverse=True))
_FLAG = rf"--(?:{_OPTION.replace('_', '-')})"
_WORD = r"""(?:(?:'[^']*'|"'")+|[^\s']+?)(?=\.?(?:\s|$))"""  # as the shell quotes it
_LITERAL = r"""'[^']*'|True\b|False\b|None\b|\[[^\]]*\]|\d+"""
_ADVICE = re.compile(
    rf"(?P<repeated> \({_FLAG}\)|, or {_FLAG} {_WORD})"
    rf"|(?P<flags>{_FLAG} {_WORD}(?: {_FLAG} {_WORD})*)"
    rf"|the option (?P<option>{_OPTION})\b(?: \({_FLAG}\))?(?: to (?P<choice>'[^']*'))?"
    rf"|\b(?P<name>[a-z_]+)=(?P<value>{_LITERAL})"
    r"|(?<!\w)'[^']*'(?!\w)"  # the user's own text, which stays as it is
)


def in_r(message: str) -> str:
    """The message, with its advice in R's terms."""
    for python, r in _CALLS.items():
        message = message.replace(python, r)
    return _ADVICE.sub(_advice, message)


def _advice(found: re.Match[str]) -> str:
    try:
        if found["repeated"]:
            return ""
        if found["flags"]:
            words = shlex.split(found["flags"])
            pairs = zip(words[::2], csv.reader(words[1::2]), strict=True)
            return _arguments({flag[2:].replace("-", "_"): value for flag, value in pairs})
        if found["choice"]:
            return _arguments({found["option"]: ast.literal_eval(found["choice"])})
        if option := found["option"]:
            return f"the argument {option}" if option in _ARGUMENTS else f"reading's {option}"
        if found["name"]:
            return _arguments({found["name"]: ast.literal_eval(found["value"])})
    except (SyntaxError, ValueError):
        pass
    return found[0]


def _arguments(given: dict[str, object]) -> str:
    written = {name: f"{name} = {_code(value)}" for name, value in given.items()}
    read = [written.pop(name) for name in given if name in _OPTIONS - _ARGUMENTS]
    return ", ".join([*written.values(), *[f"reading = list({', '.join(read)})"] * bool(read)])


def _code(value: object) -> str:
    if isinstance(value, list):
        return _code(value[0]) if len(value) == 1 else f"c({', '.join(map(_code, value))})"
    if value is None or isinstance(value, bool):
        return {None: "NULL", True: "TRUE", False: "FALSE"}[value]
    return json.dumps(value, ensure_ascii=False)

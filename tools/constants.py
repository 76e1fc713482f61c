"""Write the manual's table of constants from the source. Usage: python tools/constants.py"""

import ast
import re
from collections.abc import Iterator
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
PAGE = ROOT / "docs" / "methods" / "constants.md"
PARTS = {
    "The model and the sampler": ["estimators/joint/*.py", "terms/*.py"],
    "The cluster-robust inference": ["inference/clustered/*.py"],
    "The checks of assumptions": ["inference/assumptions/*.py"],
}
_START = """# Constants

These are the named numbers of [`joint`](joint.md#the-model), of [its inference](inference.md)
and of its checks.
`make figures` writes this page from the source, where each stands in the module that is named.
"""


def constants(source: Path) -> Iterator[tuple[str, str, str]]:
    """The name, value and comment of each public constant that holds only numbers."""
    text = source.read_text(encoding="utf-8")
    lines = text.splitlines()
    for node in ast.parse(text).body:
        if not isinstance(node, ast.Assign):
            continue
        name, value = ast.unparse(node.targets[0]).strip("()"), ast.unparse(node.value)
        if re.fullmatch(r"[A-Z][A-Z_, ]*", name) and re.fullmatch(r"[-+\d.e(), */<]+", value):
            yield (
                name,
                ast.get_source_segment(text, node.value) or value,
                _comment(lines, node.lineno),
            )


def _comment(lines: list[str], number: int) -> str:
    """The one at the end of that line, or else the lines above it."""
    if "  # " in lines[number - 1]:
        return lines[number - 1].split("  # ", 1)[1]
    above: list[str] = []
    while lines[number - 2 - len(above)].startswith("# "):
        above.insert(0, lines[number - 2 - len(above)][2:])
    return " ".join(above)


def page() -> str:
    text = _START
    for title, patterns in PARTS.items():
        text += f"\n## {title}\n\n| Module | Name | Value | Meaning |\n|---|---|---|---|\n"
        for source in (s for one in patterns for s in sorted((ROOT / "vcm_bridge").glob(one))):
            for name, value, comment in constants(source):
                meaning = comment.replace("|", r"\|")
                text += f"| `{source.stem}` | `{name}` | `{value}` | {meaning} |\n"
    return text


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")

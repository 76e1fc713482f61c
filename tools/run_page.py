"""Run the examples on a page of the manual. As a script, redraw the figures that they make.

Python blocks run in order, in one namespace. A comment on the line above a block changes that:
`<!-- not run -->` skips it, `<!-- run -->` runs a shell block, and `<!-- file: NAME -->` saves it.
"""

import re
import shutil
import subprocess
from contextlib import chdir
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

ROOT = Path(__file__).resolve().parents[1]
ILLUSTRATED = [ROOT / "README.md", *sorted((ROOT / "docs" / "tutorials").glob("*.md"))]
_BLOCK = re.compile(r"^(?:<!-- ([^\n]*) -->\n)?```(\S*)\n(.*?)^```", re.DOTALL | re.MULTILINE)


def examples(page: Path) -> list[tuple[str, str, str]]:
    """The comment, language and text of each block that is run or saved."""
    blocks = _BLOCK.findall(page.read_text(encoding="utf-8"))
    return [b for b in blocks if b[0] != "not run" and (b[0] or b[1] == "python")]


def figures(page: Path) -> list[Path]:
    """The images that the page shows."""
    targets = re.findall(r"!\[[^]]*\]\(([^)]+)\)", page.read_text(encoding="utf-8"))
    return [page.parent / target for target in targets]


def run_page(page: Path) -> dict[str, Any]:
    """Run the page in the working folder, and return the variables that it leaves."""
    variables: dict[str, Any] = {"__name__": "example"}
    for comment, language, text in examples(page):
        if comment.startswith("file: "):
            Path(comment.removeprefix("file: ")).write_text(text, encoding="utf-8")
        elif language == "sh":
            subprocess.run(["bash", "-euc", text], check=True)
        else:
            exec(compile(text, page.name, "exec"), variables)
    return variables


def redraw(page: Path) -> None:
    with TemporaryDirectory() as folder, chdir(folder):
        run_page(page)
        for figure in figures(page):
            shutil.copyfile(figure.name, figure)


if __name__ == "__main__":
    for illustrated in ILLUSTRATED:
        redraw(illustrated)

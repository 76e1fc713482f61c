"""Compiling a folder's tables as a paper would."""

import subprocess


def compiled_text(folder, source=None):
    """The text of the pages. LaTeX must report no error, and nothing that is too wide or high."""
    if source is None:
        source = folder / "all.tex"
        tables = sorted((folder / "tables").glob("*.tex"))
        body = "".join(f"\\input{{tables/{table.name}}}\\par\n" for table in tables)
        start = r"\documentclass{article}\usepackage{booktabs}\begin{document}"
        source.write_text(f"{start}\n{body}\\end{{document}}\n")
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", source.name]
    run = subprocess.run(command, cwd=folder, capture_output=True, text=True, errors="replace")
    assert run.returncode == 0, run.stdout
    assert "Overfull" not in run.stdout and "too large" not in run.stdout, run.stdout
    command = ["pdftotext", "-layout", "-enc", "UTF-8", source.with_suffix(".pdf"), "-"]
    return subprocess.run(command, capture_output=True, check=True, encoding="utf-8").stdout

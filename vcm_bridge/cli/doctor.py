"""`vcm-bridge doctor`: what is installed, what is not, and how to mend it."""

import typer


def command() -> None:
    """Check Python, R, rpy2 and the R packages, and say how to install what is missing.

    Exit status 1 if R or glmnet cannot be used. Optional R packages and data do not count.
    """
    from vcm_bridge.api.diagnosis import diagnose

    findings = diagnose()
    width = max(len(finding.subject) for finding in findings)
    for finding in findings:
        typer.echo(f"{finding.status:<8} {finding.subject:<{width}}  {finding.text}")
    if any(finding.status == "problem" for finding in findings):
        typer.echo("\nThe native methods work. R methods need the problems above mended.")
        raise typer.Exit(1)

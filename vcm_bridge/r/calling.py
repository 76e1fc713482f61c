"""Calls into R: arrays in, arrays out, R's conditions as the package's exceptions."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_info

from vcm_bridge.errors import (
    MethodFailedError,
    MethodUnavailableError,
    OptionError,
    UnsuitableMethodError,
)
from vcm_bridge.limits import available_memory
from vcm_bridge.r.conversion import LARGEST_INTEGER, decode, digest, encode
from vcm_bridge.r.installation import install_packages, installed_version
from vcm_bridge.r.process import borrow
from vcm_bridge.r.wire import Request
from vcm_bridge.resources import shipped

DEFAULT_TIMEOUT = 3600.0
_EXCEPTIONS = {
    "vcm_unsuitable": UnsuitableMethodError,
    "vcm_bad_option": OptionError,
    "vcm_unavailable": MethodUnavailableError,
}
KNOWN_PACKAGES = (
    "glmnet",
    "Matrix",
    "mgcv",
    "survival",
    "hdi",
    "grpreg",
    "NVCSSL",
    "VCBART",
    "fosr",
    "spikeSlabGAM",
    "brms",
    "rstan",
    "refund",
    "mboost",
    "lme4",
)


@dataclass(frozen=True, eq=False)
class Reply:
    """What an R function returned. Times leave out start-up, loading packages and transfer."""

    value: Any
    warnings: tuple[str, ...]
    seconds: float
    cpu_seconds: float
    digest: str  # of the inputs as R saw them, which equals Python's
    versions: dict[str, str]  # of R, its BLAS, rpy2 and the script's required packages


def call_r(
    script: str | Path,
    function: str,
    /,
    *arguments: Any,
    seed: int = 0,
    timeout: float = DEFAULT_TIMEOUT,
    **named: Any,
) -> Reply:
    """Call a function that the R file defines, or any other as "package::name".

    A relative `script` is looked for among the shipped R scripts. Numbers come back as arrays of
    at least one dimension, character vectors as lists, named lists as dicts.
    """
    inputs = {**{f".{i}": value for i, value in enumerate(arguments)}, **named}
    settings: dict[str, Any] = {"name": function, "n_unnamed": len(arguments), "seed": seed}
    return run_entry("call", shipped("r_scripts") / script, inputs, timeout=timeout, **settings)


def r_versions() -> dict[str, str]:
    """The versions of R, rpy2, R's BLAS and LAPACK, and of the installed R packages that we use."""
    return _versions(run_entry("versions", None, {"packages": KNOWN_PACKAGES}).value)


def run_entry(
    entry: str,
    script: Path | None,
    inputs: dict[str, Any],
    *,
    timeout: float = DEFAULT_TIMEOUT,
    seed: int = 0,
    **settings: Any,
) -> Reply:
    """Run one of runtime.R's entries in a worker, with as many BLAS threads as Python has now."""
    script = script and script.resolve()
    # A user's file may alter its session in any way, so it shares it with no other method.
    ours = script is None or script.is_relative_to(shipped("r_scripts").resolve())
    arguments = {
        "script": script and str(script),
        "home": str(shipped("r_scripts")) if ours else None,
        "folder": str(Path.cwd()),
        "memory": available_memory(),
        "inputs": inputs,
        "seed": int(seed) % LARGEST_INTEGER,
        "settings": {**settings, "shipped": ours},
    }
    threads = [pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"]
    request = Request(entry, encode(arguments), min(threads, default=1))
    with borrow("" if ours else str(script)) as worker:
        answer = decode(worker.exchange(request, timeout))
    if "error" in answer:
        raise _exception(answer["error"])
    if answer["digest"] != [digest(inputs)]:
        raise MethodFailedError(
            "R did not receive the numbers that Python sent: their digests differ. Please report "
            "this, with the output of `vcm-bridge doctor`."
        )
    seconds, cpu_seconds = (round(float(time), 3) for time in answer["times"])
    warnings, versions = tuple(answer["warnings"]), _versions(answer["versions"])
    return Reply(answer["value"], warnings, seconds, cpu_seconds, answer["digest"][0], versions)


def _versions(found: dict[str, list[str]]) -> dict[str, str]:
    versions = {name: text for name, (text,) in found.items()}
    return {**versions, "rpy2": str(installed_version("rpy2"))}


def _exception(error: dict[str, list[str]]) -> Exception:
    if "packageNotFoundError" in error["classes"]:
        return MethodUnavailableError(install_packages(error["packages"]))
    message = " ".join(error["message"]).strip()
    for condition, exception in _EXCEPTIONS.items():
        if condition in error["classes"]:
            return exception(message)
    place = f" in {error['call'][0]}()" if error["call"] else ""
    return MethodFailedError(f"R error{place}: {message}")

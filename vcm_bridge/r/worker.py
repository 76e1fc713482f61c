"""The process that embeds R, and the only module that imports rpy2.

It answers pickled requests on its standard input, and dies with everything it started as soon as
that input closes, which the operating system sees to however the parent ends. It uses rpy2's
low-level interface alone, so no conversion rule, global or per thread, is involved.
"""

import os
import pickle
import queue
import shutil
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType
from typing import Any, BinaryIO

from threadpoolctl import threadpool_limits

from vcm_bridge.r.wire import Request, Text, Vector

# Each of rpy2's memory views drops a reference to None that it never took. Python 3.11 aborts
# when none are left, some thousands of vectors later, so one is added for each.
_SPARE_NONES: list[None] = []


def main(scratch: str, owner: str) -> None:
    """Serve requests. `owner` is the user's file that this process runs, or empty for ours."""
    incoming, outgoing = _take_over_pipes()
    requests: queue.SimpleQueue[Request] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(incoming, requests, scratch), daemon=True).start()
    with _without_startup_files():
        r = _start_r()
    runtime = r.baseenv["new.env"]()
    for name in ("startup.R", *(["encodings.R"] if owner else []), "runtime.R", "functions.R"):
        r.baseenv["sys.source"](str(Path(__file__).with_name(name)), runtime)
    answer = None  # the first one says that R is up
    while True:
        pickle.dump(answer, outgoing)
        outgoing.flush()
        request = requests.get()
        with threadpool_limits(request.threads, user_api="blas"):
            try:
                answer = _from_r(r, runtime["serve"](request.entry, _to_r(r, request.arguments)))
            except r.embedded.RRuntimeError as error:  # a jump that R's own handlers cannot catch
                answer = {"error": {"message": Text((str(error),)), "classes": [], "call": None}}


def _take_over_pipes() -> tuple[BinaryIO, BinaryIO]:
    """Move the pipes to where R code cannot read from or print into them."""
    incoming, outgoing = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    return incoming, outgoing


def _listen(incoming: BinaryIO, requests: queue.SimpleQueue[Request], scratch: str) -> None:
    """Runs while R is busy too, since rpy2 releases the interpreter's lock around calls."""
    try:
        while True:
            requests.put(pickle.load(incoming))
    finally:
        shutil.rmtree(scratch, ignore_errors=True)
        if os.name == "posix":
            os.killpg(os.getpid(), signal.SIGKILL)
        os._exit(1)


@contextmanager
def _without_startup_files() -> Iterator[None]:
    """rpy2 asks two further Rs about their environment, and takes no flags for them."""
    muted = dict.fromkeys(("R_PROFILE", "R_PROFILE_USER", "R_ENVIRON_USER"), os.devnull)
    muted["R_DEFAULT_PACKAGES"] = "utils"  # all that they need, and quick to load
    before = {name: os.environ[name] for name in muted if name in os.environ}
    os.environ.pop("R_TESTS", None)  # a file that R would source
    os.environ.update(muted)
    yield
    for name in muted:
        del os.environ[name]
    os.environ.update(before)


def _start_r() -> ModuleType:
    from rpy2 import rinterface
    from rpy2.rinterface_lib import callbacks

    def write(s: str) -> None:
        os.write(2, s.encode(errors="replace"))

    def leave(*_: object) -> None:
        write("The R code called quit().\n")
        os._exit(1)

    callbacks.consolewrite_print = callbacks.consolewrite_warnerror = write
    callbacks.cleanup = leave
    # A saved workspace or a profile may redefine anything; startup.R finds their library paths.
    flags = ("rpy2", "--quiet", "--no-save", "--no-restore", "--no-init-file", "--no-site-file")
    rinterface.embedded.set_initoptions(flags)  # type: ignore[arg-type]  # rpy2 says tuple[str]
    # An interactive R would wait for an answer at readline() or after a crash.
    rinterface.initr(interactive=False)
    return rinterface


def _to_r(r: ModuleType, value: Any) -> Any:
    if value is None:
        return r.NULL
    if isinstance(value, Text):
        return r.StrSexpVector(value.strings)
    if isinstance(value, Vector):
        vector = r.baseenv["vector"](value.kind, 0)
        if value.buffer:
            numbers = memoryview(value.buffer).cast("d" if value.kind == "double" else "i")
            vector = type(vector).from_memoryview(numbers)
        if value.dim:
            vector.do_slot_assign("dim", r.IntSexpVector(value.dim))
        return vector
    if isinstance(value, dict):
        items = _to_r(r, list(value.values()))
        return r.baseenv["names<-"](items, r.StrSexpVector(list(value)))
    return r.baseenv["list"](*(_to_r(r, item) for item in value))


def _from_r(r: ModuleType, value: Any) -> Any:
    """Read what `plain` of runtime.R leaves: NULL, doubles, logicals, strings and lists."""
    if value.typeof == r.RTYPES.NILSXP:
        return None
    if value.typeof == r.RTYPES.STRSXP:
        return Text(tuple(None if item is r.NA_Character else item for item in value))
    attributes = set(value.list_attrs())
    if value.typeof == r.RTYPES.VECSXP:
        items = [_from_r(r, item) for item in value]
        named = "names" in attributes
        return dict(zip(value.do_slot("names"), items, strict=True)) if named else items
    dim = tuple(value.do_slot("dim")) if "dim" in attributes else ()
    _SPARE_NONES.append(None)
    buffer = r.baseenv["as.vector"](value).memoryview().tobytes() if len(value) else b""
    return Vector("double" if value.typeof == r.RTYPES.REALSXP else "logical", buffer, dim)


if __name__ == "__main__":
    main(*sys.argv[1:])

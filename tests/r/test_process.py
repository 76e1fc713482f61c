import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest

from vcm_bridge.errors import MethodFailedError
from vcm_bridge.r.calling import call_r

PROBES = Path(__file__).parent / "scripts" / "probes.R"


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def is_running(process_id):
    try:
        return psutil.Process(int(process_id)).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def assert_nothing_is_left(record):
    *process_ids, temporary = record.read_text().splitlines()
    wait_until(lambda: not any(map(is_running, process_ids)))
    assert not Path(temporary).exists()


@pytest.fixture
def hanging_parent(tmp_path):
    """A script without a main guard whose R call hangs, and the file that names R's processes."""
    record, script = tmp_path / "ids", tmp_path / "parent.py"
    script.write_text(
        "import signal\n"
        "from vcm_bridge.errors import MethodFailedError\n"
        "from vcm_bridge.r.calling import call_r\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "try:\n"
        f"    call_r({str(PROBES)!r}, 'hang', {str(record)!r})\n"
        "except MethodFailedError as error:\n"
        f"    print(error, call_r({str(PROBES)!r}, 'same', 7).value)\n"
    )
    with subprocess.Popen([sys.executable, script], stdout=subprocess.PIPE, text=True) as parent:
        try:
            wait_until(record.exists)
            yield parent, record
        finally:
            parent.kill()


@pytest.mark.parametrize(("function", "words"), [("crash", "last words"), ("leave", r"quit\(\)")])
def test_a_dead_worker_is_reported_and_replaced(function, words):
    with pytest.raises(MethodFailedError, match=f"(?s)R crashed.*{words}"):
        call_r(PROBES, function)
    assert call_r(PROBES, "same", 1).value == 1


def test_a_worker_killed_while_idle_is_replaced():
    process_id = int(call_r(PROBES, "process_id").value.item())
    os.kill(process_id, signal.SIGKILL)
    os.waitid(os.P_PID, process_id, os.WEXITED | os.WNOWAIT)
    assert call_r(PROBES, "same", 1).value == 1


def test_a_time_out_leaves_nothing(tmp_path):
    with pytest.raises(MethodFailedError, match="timed out after 2 s"):
        call_r(PROBES, "hang", str(tmp_path / "ids"), timeout=2)
    assert_nothing_is_left(tmp_path / "ids")


def test_ctrl_c_fails_that_call_alone(hanging_parent):
    parent, record = hanging_parent
    parent.send_signal(signal.SIGINT)
    assert parent.communicate()[0].strip() == "Interrupted by Ctrl-C, and R was stopped. [7.]"
    assert_nothing_is_left(record)


def test_r_dies_with_a_killed_parent(hanging_parent):
    parent, record = hanging_parent
    parent.kill()
    assert_nothing_is_left(record)


def test_a_forked_child_gets_its_own_worker_and_python_never_loads_rpy2():
    code = (
        "import os, sys\n"
        "from vcm_bridge.r.calling import call_r\n"
        f"ask = lambda: call_r({str(PROBES)!r}, 'process_id').value.item()\n"
        "first = ask()\n"
        "if os.fork() == 0:\n"
        "    sys.exit(ask() == first)\n"
        "assert os.wait()[1] == 0 and ask() == first and 'rpy2' not in sys.modules\n"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


def test_a_worker_outlives_many_thousands_of_vectors():
    """As many as a long study returns. Each once cost the worker's Python a reference to None."""
    values = call_r(PROBES, "base::as.list", list(range(12_000))).value
    assert [one.item() for one in values] == list(range(12_000))

import hashlib
import threading
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler

import pytest

from vcm_bridge import DataError, load_dataset
from vcm_bridge.cli.app import main
from vcm_bridge.datasets import downloads

CONTENT = b"the published bytes"


@pytest.fixture
def served(tmp_path, monkeypatch):
    """The file on a loopback server that stands where the real host would."""
    (tmp_path / "host").mkdir()
    handler = partial(SimpleHTTPRequestHandler, directory=tmp_path / "host")
    remote = downloads.RemoteFile("yeast47.RData", "y.RData", hashlib.sha256(CONTENT).hexdigest())
    with HTTPServer(("127.0.0.1", 0), handler) as server:
        monkeypatch.setattr(downloads, "HOST", f"http://127.0.0.1:{server.server_port}")
        monkeypatch.setattr(downloads, "_cache", lambda: tmp_path / "cache")
        monkeypatch.setitem(downloads.FILES, "yeast", remote)
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.delenv("VCM_BRIDGE_DATA", raising=False)
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield tmp_path / "host" / "y.RData"
        server.shutdown()


def status(dataset="yeast"):
    with pytest.raises(SystemExit) as stopped:
        main(["download", dataset])
    return stopped.value.code or 0


def test_the_file_is_fetched_once_and_again_if_damaged(served):
    served.write_bytes(CONTENT)
    with pytest.raises(DataError, match="vcm-bridge download yeast"):
        load_dataset("yeast")
    assert status() == 0
    downloads.find_file("yeast").write_bytes(b"damaged")
    with pytest.raises(DataError, match="hash differs"):
        load_dataset("yeast")
    assert status() == 0
    served.unlink()
    assert status() == 0
    assert downloads.find_file("yeast").read_bytes() == CONTENT


@pytest.mark.parametrize(("sent", "message"), [(b"a login page", "hash differs"), (None, "404")])
def test_a_failed_download_keeps_nothing(served, tmp_path, capsys, sent, message):
    if sent:
        served.write_bytes(sent)
    assert status() == 2
    assert message in " ".join(capsys.readouterr().err.split())
    assert not list((tmp_path / "cache").iterdir())


def test_the_users_folder_comes_first(served, tmp_path, monkeypatch):
    (tmp_path / "yeast47.RData").write_bytes(CONTENT)
    monkeypatch.setenv("VCM_BRIDGE_DATA", str(tmp_path))
    assert downloads.download("yeast") == tmp_path / "yeast47.RData"
    assert status("pbc") == 2

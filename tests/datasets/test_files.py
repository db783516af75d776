import hashlib
import subprocess
import sys
import threading
from dataclasses import replace
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path
from types import SimpleNamespace
from urllib.parse import urlsplit

import pooch
import pytest
import requests

from gmmselect.datasets.files import EMPLOYMENT, DataFile, locate
from gmmselect.errors import DataError

CONTENT = b"a,b\n1,2\n"


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.requests.append(self.path)
        fault = self.server.faults.pop(0) if self.server.faults else None
        if fault == "busy":
            self.send_error(503)
        elif self.path == "/rows.csv" and fault != "dropped":
            self.send_response(200)
            self.end_headers()
            self.wfile.write(CONTENT[:3] if fault == "cut short" else CONTENT)
        # Any other request is dropped unanswered, like a connection that is down.


@pytest.fixture
def server():
    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.requests, server.faults = [], []
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


@pytest.fixture
def source(server, tmp_path, monkeypatch):
    monkeypatch.delenv("GMMSELECT_DATA", raising=False)
    monkeypatch.setattr(pooch.core, "time", SimpleNamespace(sleep=lambda seconds: None))
    monkeypatch.setattr(pooch, "os_cache", lambda name: tmp_path / name)
    address = f"http://127.0.0.1:{server.server_port}"
    return DataFile("rows.csv", address, hashlib.sha256(CONTENT).hexdigest())


def test_a_file_is_downloaded_once(source, server):
    assert locate(source).read_bytes() == CONTENT
    assert locate(source).read_bytes() == CONTENT
    assert server.requests == ["/rows.csv"]


@pytest.mark.parametrize("fault", ["dropped", "busy", "cut short"])
def test_a_download_is_tried_three_times(fault, source, server):
    server.faults = [fault] * 5
    with pytest.raises(DataError):
        locate(source)
    assert len(server.requests) == 3
    assert locate(source).read_bytes() == CONTENT
    assert len(server.requests) == 6


def test_no_test_can_download(source, server, monkeypatch):
    proxy = requests.utils.get_environ_proxies(EMPLOYMENT.url)["https"]
    assert urlsplit(proxy).hostname == "127.0.0.1"
    # Without its exemption, the tests' own server is as far out of reach as any other.
    for name in ("no_proxy", "NO_PROXY"):
        monkeypatch.delenv(name, raising=False)
    with pytest.raises(DataError, match="Could not download"):
        locate(source)
    assert server.requests == []


def test_no_test_sees_the_users_cache(tmp_path_factory):
    caches = [pooch.os_cache("gmmselect")]
    if sys.platform == "linux":
        code = "import pooch; print(pooch.os_cache('gmmselect'), end='')"
        caches.append(subprocess.check_output([sys.executable, "-c", code], text=True))
    assert all(Path(cache).is_relative_to(tmp_path_factory.getbasetemp()) for cache in caches)


def test_a_download_with_the_wrong_hash_is_discarded(source, tmp_path):
    with pytest.raises(DataError, match="SHA-256 differs"):
        locate(replace(source, sha256="0" * 64))
    assert not list((tmp_path / "gmmselect").iterdir())


def test_a_failed_download_says_which_file_to_put_where(source, tmp_path):
    source = replace(source, name="other.csv")
    with pytest.raises(DataError, match="GMMSELECT_DATA") as error:
        locate(source)
    place = tmp_path / "gmmselect" / "other.csv"
    assert f"Save {source.url} as {place}" in str(error.value)
    place.write_bytes(CONTENT)
    assert locate(source) == place


def test_the_users_folder_is_checked_and_nothing_is_downloaded(
    source, server, tmp_path, monkeypatch
):
    monkeypatch.setenv("GMMSELECT_DATA", str(tmp_path))
    with pytest.raises(DataError, match=r"folder without rows\.csv"):
        locate(source)
    (tmp_path / "rows.csv").write_bytes(b"edited")
    with pytest.raises(DataError, match="SHA-256 differs"):
        locate(source)
    (tmp_path / "rows.csv").write_bytes(CONTENT)
    assert locate(source) == tmp_path / "rows.csv"
    assert server.requests == []


def test_a_file_can_have_another_name_at_its_source(source):
    path = locate(replace(source, name="local.csv", source_name="rows.csv"))
    assert (path.name, path.read_bytes()) == ("local.csv", CONTENT)

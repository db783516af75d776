import hashlib
import threading
from dataclasses import replace
from http.server import BaseHTTPRequestHandler, HTTPServer

import pooch
import pytest

from gmmselect.datasets.files import DataFile, locate
from gmmselect.errors import DataError

CONTENT = b"a,b\n1,2\n"


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.requests.append(self.path)
        if self.path == "/rows.csv":
            self.send_response(200)
            self.end_headers()
            self.wfile.write(CONTENT)
        # Any other request is dropped unanswered, like a connection that is down.


@pytest.fixture
def server():
    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.requests = []
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


@pytest.fixture
def source(server, tmp_path, monkeypatch):
    monkeypatch.delenv("GMMSELECT_DATA", raising=False)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setattr(pooch, "os_cache", lambda name: tmp_path / name)
    address = f"http://127.0.0.1:{server.server_port}"
    return DataFile("rows.csv", address, hashlib.sha256(CONTENT).hexdigest())


def test_a_file_is_downloaded_once(source, server):
    assert locate(source).read_bytes() == CONTENT
    assert locate(source).read_bytes() == CONTENT
    assert server.requests == ["/rows.csv"]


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

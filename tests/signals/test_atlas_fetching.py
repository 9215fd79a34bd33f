import hashlib
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import numpy as np
import pytest
from helpers import LABELS, save_image

from hcbids.signals.atlases import brainnetome


@pytest.fixture
def serve(tmp_path, monkeypatch):
    """Put a small image in the atlas's place, and point the sources at a loopback server."""
    content = save_image(tmp_path / "served.nii.gz", LABELS, brainnetome._AFFINE).read_bytes()
    requests = []

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            requests.append(self.path)
            self.send_response(404 if self.path == "/gone" else 200)
            self.send_header("Content-Length", str(len(content)))
            self.end_headers()
            self.wfile.write({"/wrong": content[::-1], "/cut": content[:40]}.get(self.path, content))

        def log_message(self, *_):
            pass

    server = HTTPServer(("127.0.0.1", 0), Handler)
    threading.Thread(target=server.serve_forever, daemon=True).start()
    monkeypatch.setattr(brainnetome, "FILE_SHA256", hashlib.sha256(content).hexdigest())
    monkeypatch.setattr(brainnetome, "VOXELS_SHA256", hashlib.sha256(LABELS.astype(np.uint8).tobytes()).hexdigest())
    monkeypatch.setenv("HCBIDS_DATA", str(tmp_path / "cache"))
    monkeypatch.setenv("HCBIDS_OFFLINE", "0")
    monkeypatch.setenv("no_proxy", "127.0.0.1")

    def use(*paths):
        monkeypatch.setattr(brainnetome, "URLS", [f"http://127.0.0.1:{server.server_port}/{path}" for path in paths])
        return requests

    yield use
    server.shutdown()
    server.server_close()


@pytest.mark.parametrize(("fault", "message"), [("wrong", "wrong checksum"), ("cut", "cut off"), ("gone", "404")])
def test_a_faulty_source_leaves_nothing_and_the_next_is_tried(tool, serve, tmp_path, fault, message):
    serve(fault)
    assert message in tool("fetch-atlas", "--source", "http", expect=66).err
    assert not (tmp_path / "cache").exists()
    requests = serve(fault, "good")
    for _ in range(2):
        assert "non-commercial" in tool("fetch-atlas", "--source", "http").out
    assert requests == [f"/{fault}", f"/{fault}", "/good"]
    assert (tmp_path / "cache" / brainnetome.FILE_NAME).read_bytes() == (tmp_path / "served.nii.gz").read_bytes()


def test_offline_asks_no_server(tool, serve, monkeypatch):
    requests = serve("good")
    monkeypatch.setenv("HCBIDS_OFFLINE", "1")
    assert "HCBIDS_OFFLINE forbids" in tool("fetch-atlas", "--source", "http", expect=66).err
    assert not requests


def test_another_image_in_the_cache_is_refused(tool, serve, tmp_path):
    serve("good")
    save_image(tmp_path / "cache" / brainnetome.FILE_NAME, LABELS[::-1], brainnetome._AFFINE)
    assert "is not the Brainnetome atlas" in tool("fetch-atlas", "--source", "http", expect=65).err

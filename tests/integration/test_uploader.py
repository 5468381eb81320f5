"""examples/uploader, against a server on loopback."""
import http.server
import json
import shutil
import threading

import pytest

from harness import wait
from runtime_support import copy_example, need_python, submit, wait_job

UPLOAD = "org.activityd.example.uploader/Upload"


class Handler(http.server.BaseHTTPRequestHandler):
    def do_PUT(self):
        body, status = self.rfile.read(int(self.headers["Content-Length"])), self.server.status
        if status == 201:
            self.server.received.append((self.path, body))
        self.send_response(status)
        self.end_headers()

    def log_message(self, *_):
        pass


@pytest.fixture
def server():
    """It has its port from the start, and refuses connections until go_online()."""
    with http.server.HTTPServer(("127.0.0.1", 0), Handler, bind_and_activate=False) as server:
        thread = threading.Thread(target=server.serve_forever, args=(0.02,))
        server.server_bind()
        server.received, server.status = [], 201
        server.go_online = lambda: (server.server_activate(), thread.start())
        yield server
        if thread.is_alive():
            server.shutdown()
            thread.join()


@pytest.fixture
def upload(world, server):
    """The example with short delays. Loopback needs no route, so the jobs do not wait for one."""
    need_python(world.tree)
    manifest, = (world.tree.source / "examples/uploader").glob("*.json")
    service, = json.loads(manifest.read_text())["services"]
    assert service["work"].pop("requires") == ["network"]
    copy_example(world, "uploader", services=[{**service, "restart": {"delay_ms": 20, "max_delay_ms": 50}}])
    world.daemon.start()

    def upload(name, content=None):
        if content:
            (world.scratch / name).write_bytes(content)
        return submit(world, UPLOAD, {"data": f"http://127.0.0.1:{server.server_port}/{name}",
                                      "extras": {"file": str(world.scratch / name)}})

    return upload


def test_uploads_outlast_an_outage_and_a_reboot(world, server, upload):
    files = {f"/{name}": name.encode() * 1000 for name in "abc"}
    jobs = [upload(path[1:], content) for path, content in files.items()]
    wait(lambda: all(world.admin.call("GetJob", job)["attempts"] > 4 for job in jobs), "five attempts each")

    world.daemon.stop()
    wait(lambda: not world.daemon.offspring(), "the hosts to end")
    shutil.rmtree(world.daemon.runtime_dir)
    server.status = 503
    server.go_online()
    world.daemon.start()
    wait_job(world, jobs[0], error="HTTPError: HTTP Error 503: Service Unavailable")

    server.status = 201
    assert [wait_job(world, job).get("result") for job in jobs] == [201] * 3
    assert sorted(server.received) == sorted(files.items())


def test_an_upload_that_cannot_succeed_is_not_tried_again(world, server, upload):
    server.status = 403
    server.go_online()
    assert "nothing to upload" in wait_job(world, upload("missing"), state="failed", attempts=1)["error"]
    assert "403" in wait_job(world, upload("refused", b"x"), state="failed", attempts=1)["error"]

"""A URL's credentials reach its server, and nothing that Prefect keeps."""

import base64
import subprocess
import sys
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from tests.workflow.processes import until

CALLS = """
import sys
from fairclust.workflow import Request, cluster, sweep
from flows.cluster import cluster as flat
from prefect import flow

def asked(out, points=sys.argv[1]):
    return dict(points=points, k=2, out=out)

@flow
def mine():
    return cluster.with_options(name="renamed", retries=1)(asked("inner"), return_state=True)

states = [
    cluster(Request(**asked("plain")), return_state=True),
    sweep(Request(**asked("swept")), [1, 2], return_state=True),
    mine(return_state=True),
    cluster(Request(**asked("absent", sys.argv[1].replace("homes", "absent"))), return_state=True),
    sweep(Request(**asked("refused")), "many", return_state=True),
    flat(**asked("misplaced") | {"k": sys.argv[1].replace(" ", "")}, return_state=True),
]
print(*[state.name for state in states])
"""


@pytest.fixture
def url():
    class Guarded(BaseHTTPRequestHandler):
        def do_GET(self):
            password = "Basic " + base64.b64encode(b"ann:my hunter3").decode()
            is_signed = self.path == "/all%20homes.csv?sig=a/hunter3"
            self.send_response(
                200 if is_signed and self.headers["Authorization"] == password else 404
            )
            self.send_header("Content-Length", "14")
            self.end_headers()
            if self.command == "GET":
                self.wfile.write(b"x\n0\n1\n2\n8\n9\n9\n")

        do_HEAD = do_GET

    with ThreadingHTTPServer(("127.0.0.1", 0), Guarded) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://ann:my hunter3@127.0.0.1:{server.server_port}/all homes.csv?sig=a/hunter3"
        server.shutdown()


def test_the_flows_and_the_commands_leave_no_credentials(tmp_path, stack, api, url):
    def python(*words):
        options = {"env": stack.env, "cwd": tmp_path, "capture_output": True, "text": True}
        done = subprocess.run([sys.executable, *words], **options)
        assert done.returncode == 0, done.stderr[-3000:]
        assert "hunter3" not in done.stdout + done.stderr
        return done.stdout

    (tmp_path / "flows").symlink_to(stack.home / "flows")
    assert python("-c", CALLS, url).split() == ["Completed"] * 3 + ["Failed"] * 3
    python("-m", "fairclust", "run", url, "--k", "2", "--out", "command")

    runs = api.post("/flow_runs/filter", json={"sort": "START_TIME_DESC"}).json()
    requests = {each["out"]: each for run in runs if (each := run["parameters"].get("request"))}
    shown = f"http://{url.split('@')[1].split('?')[0]}"
    assert {requests[out]["points"] for out in ("plain", "swept", "inner")} == {shown}
    newest = {"sort": "TIMESTAMP_DESC"}
    until(lambda: "all absent.csv" in api.post("/logs/filter", json=newest).text, 60, 0.3)
    state = stack.home / ".fairclust-stack"
    stored = [*state.glob("prefect/prefect.db*"), *state.glob("*.log"), *tmp_path.rglob("*.*")]
    assert [each for each in stored if each.is_file() and b"hunter3" in each.read_bytes()] == []

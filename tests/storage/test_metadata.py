"""Who asks the metadata address. Every process here has it pointed at a mock."""

import os
import pickle
import subprocess
import sys
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace

import fsspec.config
import pytest

from fairclust.storage.places import StoragePath

pytestmark = pytest.mark.servers

SWITCH = "AWS_EC2_METADATA_DISABLED"
PRELUDE = """
import os, pickle, sys
from botocore.exceptions import NoCredentialsError
from fairclust import InputError
from fairclust.storage.places import StoragePath

def attempt(action):
    try:
        action()
    except (NoCredentialsError, InputError) as error:
        assert isinstance(error.__cause__ or error, NoCredentialsError)
        print("no-keys")
"""


@pytest.fixture
def cloud(tmp_path):
    """Runs code without keys, and counts the requests that it sends."""
    requests = []

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            requests.append(self.path)
            self.send_error(404)

        do_PUT = do_HEAD = do_POST = do_GET

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        address = f"http://127.0.0.1:{server.server_port}"
        env = {name: value for name, value in os.environ.items() if name != SWITCH} | {
            "AWS_EC2_METADATA_SERVICE_ENDPOINT": address,
            "AWS_ENDPOINT_URL": address,
            "HOME": str(tmp_path),
            "no_proxy": "127.0.0.1",
        }

        def run(code, stdin=b"", **settings):
            command = [sys.executable, "-c", PRELUDE + code]
            done = subprocess.run(
                command, env=env | settings, input=stdin, capture_output=True, timeout=120
            )
            assert done.returncode == 0, done.stderr.decode()
            return done.stdout.decode().split()

        yield SimpleNamespace(run=run, requests=requests)
        server.shutdown()


def test_the_look_up_is_off_and_the_environment_untouched(cloud):
    code = f"""
attempt(StoragePath.of("s3://plans/a").read_bytes)
attempt(StoragePath.of("s3a://plans/a").read_bytes)
attempt(StoragePath.of("simplecache::s3://plans/a").open)
print({SWITCH!r} in os.environ)
"""
    assert cloud.run(code, AWS_DEFAULTS_MODE="auto") == ["no-keys"] * 3 + ["False"]
    assert cloud.requests == []


def test_it_stays_off_for_a_profile_that_takes_its_keys_from_the_instance(cloud, tmp_path):
    role = "role_arn = arn:aws:iam::123456789012:role/made-up"
    (tmp_path / "config").write_text(f"[default]\n{role}\ncredential_source = Ec2InstanceMetadata")
    code = """
try:
    StoragePath.of("s3://plans/a").read_bytes()
except OSError as error:
    print(type(error.__cause__).__name__)
"""
    assert cloud.run(code, AWS_CONFIG_FILE=str(tmp_path / "config")) == ["CredentialRetrievalError"]
    assert cloud.requests == []


def test_it_stays_off_where_a_place_is_unpickled(cloud):
    place = pickle.dumps(StoragePath.of("s3://plans/a"))
    assert cloud.run("attempt(pickle.load(sys.stdin.buffer).read_bytes)", place) == ["no-keys"]
    assert cloud.requests == []


def test_false_turns_it_on(cloud):
    cloud.run('attempt(StoragePath.of("s3://plans/a").read_bytes)', **{SWITCH: "false"})
    assert "/latest/api/token" in cloud.requests


def test_the_callers_own_client_still_looks_up(cloud):
    cloud.run("""
import s3fs
attempt(StoragePath.of("s3://plans/a").read_bytes)
attempt(lambda: s3fs.S3FileSystem(use_listings_cache=False).cat_file("plans/a"))
""")
    assert "/latest/api/token" in cloud.requests


def test_places_share_a_client_with_the_profile_of_fsspecs_settings(monkeypatch):
    monkeypatch.setitem(fsspec.config.conf, "s3", {"profile": "planning"})
    first, second = (
        StoragePath.of("s3://plans/a"),
        pickle.loads(pickle.dumps(StoragePath.of("s3://plans/b"))),
    )
    assert first.filesystem is second.filesystem
    assert first.filesystem.session.profile == "planning"

"""The commands as processes that write to one folder on moto's S3."""

import json
import os
import subprocess
import time
from types import SimpleNamespace

import boto3
import fsspec.config
import pytest
from moto.server import ThreadedMotoServer

from fairclust.storage.faults import StoreError
from fairclust.storage.locks import LOCK
from fairclust.storage.places import StoragePath
from fairclust.storage.tables import FORMAT_VERSION, tables_of
from fairclust.storage.workspace import leased
from fairclust.workflow.services.processes import free_port
from tests.support import people
from tests.workflow.processes import call, command, running, until

pytestmark = pytest.mark.servers


@pytest.fixture
def bucket(tmp_path):
    (tmp_path / "p.csv").write_text(people(30, 2))
    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    endpoint = f"http://127.0.0.1:{server.get_host_and_port()[1]}"
    keys = {"aws_access_key_id": "made-up", "aws_secret_access_key": "made-up-too"}
    s3 = boto3.client("s3", endpoint_url=endpoint, region_name="us-east-1", **keys)
    s3.create_bucket(Bucket="locks")
    settings = {name.upper(): value for name, value in keys.items()}
    env = os.environ | settings | {"AWS_ENDPOINT_URL": endpoint}
    yield SimpleNamespace(s3=s3, env=env, server=server, endpoint=endpoint)
    server.stop()


def test_runs_take_turns_after_a_stale_lock_and_leave_only_a_result(tmp_path, bucket):
    bucket.s3.put_object(Bucket="locks", Key=f"r/{LOCK}", Body=b"1700000000.25")
    words = "solve p.csv --group g --out s3://locks/r --overwrite --k"
    options = {"env": bucket.env, "cwd": tmp_path, "stdout": subprocess.DEVNULL}
    with (
        running(command("fairclust", f"{words} 2"), **options) as first,
        running(command("fairclust", f"{words} 3"), **options) as second,
    ):
        assert (first.wait(240), second.wait(240)) == (0, 0)
    call("fairclust", "verify s3://locks/r", bucket.env, tmp_path)
    stored = bucket.s3.list_objects_v2(Bucket="locks")["Contents"]
    assert {each["Key"] for each in stored} == {
        f"r/{name}.parquet" for name in tables_of(FORMAT_VERSION, False)
    }


@pytest.mark.parametrize(
    ("words", "change", "code", "cause"),
    [
        (
            "p.csv --out s3://locks/r",
            "AWS_SECRET_ACCESS_KEY",
            2,
            "There are no keys for s3://locks",
        ),
        ("s3://locks/p.csv --out r", "AWS_ENDPOINT_URL", 1, "failed, or does not answer"),
    ],
)
def test_missing_keys_and_a_stopped_store_are_one_line(
    tmp_path, bucket, words, change, code, cause
):
    env = bucket.env | {"HOME": str(tmp_path), "AWS_MAX_ATTEMPTS": "1"}
    del env[change]
    env.setdefault("AWS_ENDPOINT_URL", f"http://127.0.0.1:{free_port()}")
    (line,) = call("fairclust", f"solve {words} --k 2", env, tmp_path, code).splitlines()
    assert cause in line


@pytest.fixture
def place(bucket, monkeypatch):
    """The bucket, through a client that gives up at once."""
    settings = {"key": "made-up", "secret": "made-up-too", "endpoint_url": bucket.endpoint}
    settings["config_kwargs"] = {"retries": {"total_max_attempts": 1}}
    monkeypatch.setitem(fsspec.config.conf, "s3", settings)
    found = StoragePath.of("s3://locks")
    found.filesystem.retries = 1
    return found


def test_a_store_that_stops_while_a_file_is_open_is_a_fault_of_the_store(bucket, place):
    (place / "a").write_bytes(b"content")
    with (place / "a").open() as file:
        bucket.server.stop()
        with pytest.raises(StoreError, match="s3://locks/a"):
            file.read()


def test_a_lease_is_renewed_again_once_its_store_is_back(bucket, place, monkeypatch):
    failures = []

    def write_bytes(*arguments, write=StoragePath.write_bytes):
        try:
            write(*arguments)
        except Exception as error:
            failures.append(error)
            raise

    monkeypatch.setattr(StoragePath, "write_bytes", write_bytes)
    with leased(place / "work", "a" * 32, "run", True, beat_seconds=0.05) as entry:
        _, port = bucket.server.get_host_and_port()
        bucket.server.stop()
        until(lambda: failures, 60)
        again, since = ThreadedMotoServer("127.0.0.1", port, verbose=False), time.time()
        again.start()
        try:
            until(lambda: json.loads((entry / "lease-run.json").read_bytes())["time"] > since, 60)
        finally:
            again.stop()

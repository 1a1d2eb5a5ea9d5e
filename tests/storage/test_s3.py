"""The commands as processes that write to one folder on moto's S3."""

import os
import subprocess
from types import SimpleNamespace

import boto3
import pytest
from moto.server import ThreadedMotoServer

from fairclust.storage.locks import LOCK
from fairclust.storage.tables import FORMAT_VERSION, tables_of
from tests.support import people
from tests.workflow.processes import call, command, running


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
    yield SimpleNamespace(s3=s3, env=os.environ | settings | {"AWS_ENDPOINT_URL": endpoint})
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

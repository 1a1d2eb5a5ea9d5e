"""A stand-in with the habits of adlfs: its addresses, and its copy that returns early."""

from urllib.parse import urlsplit

import fsspec
import pytest
from fsspec.implementations.memory import MemoryFileSystem

from fairclust.jobs.job import Job
from fairclust.model.request import Request
from fairclust.storage.places import StoragePath, redact

ACCOUNT = "account.dfs.core.windows.net"


class Blobs(MemoryFileSystem):
    protocol = "abfs"

    @classmethod
    def _strip_protocol(cls, path):  # the hook that fsspec documents for a new kind of store
        parts = urlsplit(path)
        return f"/{parts.username}{parts.path}" if parts.scheme else path

    def cp_file(self, source, target):
        self.pipe_file(target, b"")  # all that a pending copy shows


@pytest.fixture(autouse=True)
def blobs(monkeypatch):
    fsspec.register_implementation("abfs", Blobs, clobber=True)
    monkeypatch.setattr(Blobs, "store", {})


@pytest.mark.parametrize(
    ("text", "shown"),
    [
        ("abfs://plans@account/a", "abfs://plans@account/a"),
        ("no 'abfss://my-plans@account/a?sig=x'", "no 'abfss://my-plans@account/a'"),
        ("az://$web@account/a", "az://$web@account/a"),
        ("abfs://plans:se/cr+et==@account/a", "abfs://plans@account/a"),
        ("abfs://SeCrEt==@account/a", "abfs://account/a"),
        ("abfs://plans@account/a https://token@host/b", "abfs://plans@account/a https://host/b"),
        ("topaz://token@host/a", "topaz://host/a"),
    ],
)
def test_the_container_stays_and_credentials_go(text, shown):
    assert redact(text) == shown


def test_a_recorded_address_leads_back_to_the_file():
    url = f"abfs://plans@{ACCOUNT}/in/p.csv"
    StoragePath.of(url).write_bytes(b"x")
    job = Job.of(Request(points=f"{url}?sig=secret", k=1, out=f"abfs://plans@{ACCOUNT}/r"))
    assert job.record["points"] == url
    assert StoragePath.of(job.record["points"]).read_bytes() == b"x"
    assert str(job.history) == f"abfs://plans@{ACCOUNT}"


def test_a_move_does_not_rest_on_a_pending_copy():
    folder = StoragePath.of(f"abfs://plans@{ACCOUNT}/r")
    (folder / "a").write_bytes(b"whole")
    (folder / "a").move_to(folder / "b")
    assert {file.name: file.read_bytes() for file in folder.files()} == {"b": b"whole"}


def test_a_failed_move_keeps_its_source(monkeypatch):
    def fail(*_):
        raise OSError("no answer")

    folder = StoragePath.of(f"abfs://plans@{ACCOUNT}/r")
    (folder / "a").write_bytes(b"whole")
    monkeypatch.setattr(Blobs, "pipe_file", fail)
    with pytest.raises(OSError, match="no answer"):
        (folder / "a").move_to(folder / "b")
    assert {file.name: file.read_bytes() for file in folder.files()} == {"a": b"whole"}

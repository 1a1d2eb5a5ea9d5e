"""Windows's path rules on any system. Here `C:` is a folder in the working one."""

import ntpath
import os
from datetime import UTC, datetime
from types import SimpleNamespace

import pytest

from fairclust import InputError, Problem, solve
from fairclust.jobs.job import Job
from fairclust.model.request import Request
from fairclust.storage import places
from fairclust.storage.history import latest
from fairclust.storage.places import StoragePath
from fairclust.storage.publishing import check_target, publish
from fairclust.storage.tables import StoredResult
from fairclust.storage.workspace import leased

WORKING = r"C:\Users\ann"


@pytest.fixture(autouse=True)
def windows(tmp_path, monkeypatch):
    def abspath(path):
        return ntpath.normpath(ntpath.join(WORKING, path))

    rules = {"abspath": abspath, "dirname": ntpath.dirname}
    paths = SimpleNamespace(**vars(os.path) | rules)
    system = SimpleNamespace(**vars(os) | {"sep": "\\", "path": paths})
    monkeypatch.setattr(places, "os", system)
    monkeypatch.chdir(tmp_path)
    (tmp_path / "C:").mkdir()


@pytest.mark.parametrize(
    ("path", "lineage"),
    [
        (r"C:\plans\r", "C:/plans/r C:/plans C:/"),
        ("C:/plans\\r\\", "C:/plans/r C:/plans C:/"),
        ("C:\\", "C:/"),
        (r"..\r", "C:/Users/r C:/Users C:/"),
        (r"\r", "C:/r C:/"),
        ("file://D:/r", "D:/r D:/"),
        ("file://D:/", "D:/"),
        (r"\\host\share\a\r", "//host/share/a/r //host/share/a //host/share/"),
        ("\\\\host\\share\\", "//host/share/"),
    ],
)
def test_parents_lead_to_the_drive_or_the_share(monkeypatch, path, lineage):
    with monkeypatch.context() as patch:
        patch.setattr(os, "sep", "\\")  # for fsspec, which reads the URLs
        places = StoragePath.of(path).lineage()
    assert [place.path for place in places] == lineage.split()
    assert places[-1].parent.path == places[-1].path


@pytest.mark.parametrize(
    ("path", "root"), [(r"Z:\plans\r", "Z:/"), (r"\\no-host\share\r", "//no-host/share/")]
)
def test_a_missing_drive_is_refused(path, root):
    with pytest.raises(InputError, match=f"{root} is not a folder"):
        check_target(StoragePath.of(path), "key", False)


def test_the_work_folder_removes_the_folders_that_it_made(tmp_path):
    with leased(StoragePath.of(r"C:\plans\work"), "0" * 32, "run", False):
        assert os.listdir(tmp_path / "C:/plans/work") == [f"job-{0:032}"]
    assert os.listdir(tmp_path / "C:") == []


def test_a_work_folder_on_a_missing_drive_is_refused(monkeypatch):
    def refuse(path, mode, exist_ok):
        raise FileNotFoundError(path)

    monkeypatch.setattr(os, "makedirs", refuse)
    with (
        pytest.raises(InputError, match="cannot be written"),
        leased(StoragePath.of(r"Z:\work"), "0" * 32, "run", False),
    ):
        pass


@pytest.mark.parametrize(("top", "history"), [("C:", "C:/"), (r"C:\plans", "C:/plans")])
def test_the_latest_result_is_found(top, history):
    result = solve(Problem.from_points([[0.0], [1.0], [5.0]], 2))
    for day in 1, 2:
        stored = StoredResult(result, str(day), datetime(2026, 1, day, tzinfo=UTC), {}, "key", {})
        publish(StoragePath.of(rf"{top}\2026-01-0{day}\r"), stored, False)
    request = Request(points="p.csv", k=2, out=top + r"\{date}\r")
    job = Job(request, "run", StoragePath.of(rf"{top}\2026-01-03\r"), {}, {})
    assert job.history.path == history
    assert latest(request.out, []).run_id == "2"

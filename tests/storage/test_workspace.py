"""Who can read a work folder."""

import os
import stat

import pytest

from fairclust.storage.places import StoragePath
from fairclust.storage.workspace import WORK_FOLDER, leased

KEY, OTHER = "a" * 32, 65534
as_root = pytest.mark.skipif(os.geteuid() != 0, reason="Only root can give a folder away.")


def mode(path):
    return stat.S_IMODE(os.stat(path).st_mode)


def folder(path, permissions):
    path.mkdir()
    path.chmod(permissions)
    return path


@pytest.fixture(autouse=True)
def widest_umask():
    before = os.umask(0)
    yield
    os.umask(before)


@pytest.mark.parametrize("name", [WORK_FOLDER, "named"])
def test_a_new_work_folder_is_private_and_the_folders_above_it_are_not(tmp_path, name):
    with leased(StoragePath.of(tmp_path / "results" / name), KEY, "run", True) as entry:
        assert [mode(each.path) for each in entry.lineage()[:3]] == [0o700, 0o700, 0o777]


@pytest.mark.parametrize("permissions", [0o755, 0o777])
def test_a_work_folder_that_was_left_open_is_closed(tmp_path, permissions):
    root = folder(tmp_path / WORK_FOLDER, permissions)
    folder(root / f"job-{KEY}", permissions)
    with leased(StoragePath.of(root), KEY, "run", True) as entry:
        assert mode(root) == mode(entry.path) == 0o700


@pytest.mark.parametrize("is_linked", [False, True])
@pytest.mark.parametrize(
    ("permissions", "below"),
    [
        (0o755, 0o700),
        (0o1777, 0o700),
        (0o775, 0o2770),
        (0o2770, 0o2770),
        (0o3770, 0o2770),
        (0o777, 0o777),
    ],
)
def test_a_named_folder_is_shared_with_those_who_may_write_it(
    tmp_path, permissions, below, is_linked
):
    root = folder(tmp_path / "named", permissions)
    (tmp_path / WORK_FOLDER).symlink_to(root)
    with leased(
        StoragePath.of(tmp_path / WORK_FOLDER if is_linked else root), KEY, "run", True
    ) as entry:
        assert (mode(root), mode(entry.path)) == (permissions, below)


@as_root
def test_shared_files_belong_to_the_folders_group(tmp_path):
    os.chown(root := folder(tmp_path / "named", 0o770), -1, OTHER)
    with leased(StoragePath.of(root), KEY, "run", True) as entry:
        (file := entry / "tile-a-0.parquet").write_bytes(b"")
        assert os.stat(entry.path).st_gid == os.stat(file.path).st_gid == OTHER


@as_root
def test_another_accounts_work_folder_is_left_alone(tmp_path):
    os.chown(theirs := folder(tmp_path / WORK_FOLDER, 0o777), OTHER, OTHER)
    with leased(StoragePath.of(theirs), KEY, "run", True) as entry:
        assert (entry.parent.name, mode(entry.parent.path)) == (f"{WORK_FOLDER}-0", 0o700)
    assert (mode(theirs), os.listdir(theirs)) == (0o777, [])


def test_a_task_that_outlasts_its_run_does_not_make_the_folder_again(tmp_path):
    with leased(StoragePath.of(tmp_path / WORK_FOLDER), KEY, "run", False) as entry:
        late = entry / "done-a.parquet"
    with pytest.raises(FileNotFoundError):
        late.write_bytes(b"")
    assert os.listdir(tmp_path) == []

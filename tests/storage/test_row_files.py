"""A region's rows, as a worker reads them from the work folder."""

import numpy as np
import pytest

from fairclust.model.part import Part, part_of
from fairclust.storage import row_files
from fairclust.storage.places import StoragePath
from fairclust.storage.records import Record, read_record
from fairclust.storage.row_files import PackedPart, RowFiles
from tests.large import clumps
from tests.support import instance_of


@pytest.mark.parametrize("posed", [{}, {"cutoff": 300.0}, {"fixed": [3, 50, 70]}])
def test_a_part_comes_from_its_own_files_alone(tmp_path, monkeypatch, posed):
    monkeypatch.setattr(row_files, "FILE_ROWS", 100)
    instance = instance_of(clumps(0, "great_circle", 1, **posed))
    files = RowFiles(StoragePath.of(tmp_path), instance.key)
    for record, place in files.records(instance):
        record.write(place)
    part = Part(np.r_[5:40, 90:130, 420], np.union1d(np.r_[0:7, 199:201], instance.fixed))
    for file in tmp_path.glob("*-points-[235].parquet"):
        file.unlink()
    Record.of(PackedPart.of(part)).write(StoragePath.of(tmp_path / "part.parquet"))

    read = files.read(read_record(StoragePath.of(tmp_path / "part.parquet")).unpacked())
    assert read.key == part_of(instance, part).key
    everywhere = instance.distances.block(part.sites)
    assert read.distances.block(np.arange(len(part.sites))) == pytest.approx(
        everywhere[:, part.points]
    )
    assert (read.weights != instance.weights[part.points]).nnz == 0
    assert part.sites[read.fixed].tolist() == instance.fixed.tolist()

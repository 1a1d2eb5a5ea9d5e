import dask.system
import pytest

from fairclust.base.machine import available_memory, num_cores, require_memory


def test_dask_counts_the_same_cores():
    assert num_cores() == dask.system.cpu_count()


def test_more_memory_than_is_free_is_refused_before_it_is_touched():
    require_memory(available_memory() // 4)
    with pytest.raises(MemoryError, match="GiB is free"):
        require_memory(4 * available_memory())

import numpy as np
from distributed import Client, LocalCluster

from fairclust.base.clock import PAUSES, Clock
from fairclust.distances.ordering import spatial_order
from fairclust.storage.places import StoragePath
from fairclust.workflow.dispatch import Dispatcher
from fairclust.workflow.roster import Roster
from tests.workflow.processes import until


def test_the_time_limit_does_not_count_a_workers_compiling(tmp_path):
    own = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "n_workers": 1}
    with (
        LocalCluster(env={"NUMBA_CACHE_DIR": str(tmp_path / "kernels")}, **own) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        roster, before = Roster(client, StoragePath.of(tmp_path), print), PAUSES.seconds(0)
        dispatcher = Dispatcher(client, roster, lambda: None)
        dispatcher.start()
        (order,) = dispatcher.run([(spatial_order, np.eye(3))], Clock())
        until(lambda: PAUSES.seconds(0) > before)
    assert sorted(order) == [0, 1, 2]

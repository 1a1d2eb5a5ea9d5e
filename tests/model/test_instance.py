from dataclasses import fields, replace

import numpy as np
import pytest

from fairclust.distances import Matrix
from fairclust.model.capacities import Capacities
from fairclust.model.instance import Instance
from fairclust.model.plan import Assignment
from fairclust.model.site_constraints import SiteRules
from fairclust.model.trade_off import TradeOff
from fairclust.params import SolverParams
from fairclust.storage.places import StoragePath
from fairclust.storage.records import Record, read_record
from tests.support import apart, instance_of

CHANGED = SolverParams(cut_rounds=1)
OTHER_VALUES = {
    "distances": Matrix(np.ones((150, 150))),
    "among_points": None,
    "params": CHANGED,
    "cover": np.arange(2),
    "capacities": Capacities(np.ones(150), np.ones(150)),
    "packing": Assignment(np.arange(2), np.zeros(150, int)),
    "trade_off": TradeOff(0.5, np.full(30, 1 / 30)),
    "fixed": np.arange(1),
    "rules": SiteRules(np.ones(150), 5.0, np.zeros(150, int), np.zeros(1, int), np.full(1, 9)),
}


@pytest.mark.parametrize("name", [each.name for each in fields(Instance)])
def test_every_field_is_part_of_the_key(name):
    instance = instance_of(apart())
    other = OTHER_VALUES[name] if name in OTHER_VALUES else 2 * getattr(instance, name)
    assert replace(instance).key == instance.key != replace(instance, **{name: other}).key


def test_the_parameters_reach_a_worker_with_the_instance(tmp_path):
    instance, place = instance_of(apart(), CHANGED), StoragePath.of(tmp_path / "instance.parquet")
    Record.of(instance).write(place)
    assert (read_record(place).params, read_record(place).key) == (CHANGED, instance.key)
    assert read_record(place).params.cut_rounds == 1

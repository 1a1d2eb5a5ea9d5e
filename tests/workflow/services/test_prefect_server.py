import sqlite3
from contextlib import closing

import pytest

from fairclust.workflow.services.prefect_server import copy_migrated


@pytest.mark.parametrize("kind", ["migrated", "absent", "empty", "cut short", "text"])
def test_only_a_sound_migrated_database_is_taken_from_the_cache(tmp_path, kind):
    source, target = tmp_path / "kept.db", tmp_path / "home" / "prefect.db"
    if kind in ("migrated", "cut short"):
        with closing(sqlite3.connect(source)) as database:
            database.execute("create table flow as select 'a' as name")
    if kind in ("empty", "text"):
        source.write_text("" if kind == "empty" else "no database " * 100)
    if kind == "cut short":
        source.write_bytes(source.read_bytes()[:4096])
    assert copy_migrated(source, target) == (kind == "migrated")
    assert list(target.parent.iterdir()) == ([target] if kind == "migrated" else [])

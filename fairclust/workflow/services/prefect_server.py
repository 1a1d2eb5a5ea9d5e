"""The Prefect server of a single run.

Migrating a new database takes about as long as all the rest of its start, so an empty one that is
migrated already is kept in the user's cache.
"""

import os
import sqlite3
import tempfile
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from importlib.metadata import version
from pathlib import Path

from fairclust.workflow.services.processes import (
    LOOPBACK,
    free_port,
    import_path,
    is_healthy,
    service,
)
from fairclust.workflow.services.protection import new_password, prefect_server_settings


@contextmanager
def temporary_prefect() -> Iterator[Callable[[], tuple[str, str]]]:
    """Yields a function that waits for the server, and returns its address and password."""
    home, port = Path(tempfile.mkdtemp(prefix="fairclust-prefect-")), free_port()
    api_url, password = f"http://{LOOPBACK}:{port}/api", new_password()
    cache = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), "fairclust")
    template, database = cache / f"prefect-{version('prefect')}.db", home / "prefect.db"
    is_migrated = copy_migrated(template, database)
    # None of the user's Prefect settings is meant for this server.
    environment = {
        name: value for name, value in os.environ.items() if not name.startswith("PREFECT_")
    } | {
        **import_path(),
        "PREFECT_HOME": str(home),
        **prefect_server_settings(api_url, password),
        "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
        "PREFECT_SERVER_DATABASE_MIGRATE_ON_START": str(not is_migrated),
        "PREFECT_SERVER_REGISTER_BLOCKS_ON_START": "false",
        "PREFECT_SERVER_MEMOIZE_BLOCK_AUTO_REGISTRATION": "false",
    }
    words = f"-m prefect server start --host {LOOPBACK} --port {port} --no-services --no-ui".split()
    with service("The Prefect server", words, environment, home / "log", str(home), home) as server:

        def connection() -> tuple[str, str]:
            server.wait_until(lambda: is_healthy(api_url))
            if not is_migrated:  # it is still empty, since nobody has had the password
                copy_migrated(database, template)
            return api_url, password

        yield connection


def copy_migrated(source: Path, target: Path) -> bool:
    """Copy a migrated database, all or nothing. False if it is missing or damaged."""
    partial = target.with_suffix(f".{os.getpid()}.partial")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        with (
            closing(sqlite3.connect(f"{source.absolute().as_uri()}?mode=rw", uri=True)) as origin,
            closing(sqlite3.connect(partial)) as copy,
        ):
            origin.backup(copy)
            has_tables = copy.execute("select * from sqlite_master").fetchall() != []
            is_sound = has_tables and copy.execute("pragma quick_check").fetchone() == ("ok",)
        if is_sound:
            partial.replace(target)
        return is_sound
    except (OSError, sqlite3.Error):
        return False
    finally:
        with suppress(OSError):
            partial.unlink()

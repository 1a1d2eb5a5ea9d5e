"""The Prefect server of a single run: `prefect_server.py PORT`, in an empty PREFECT_HOME.

This is a script, so that it loads no solver. Migrating a new database takes longer than all the
rest of its start, so an empty one that is migrated already is kept in the user's cache.
"""

import asyncio
import os
import sqlite3
import sys
from contextlib import closing, suppress
from pathlib import Path

from fairclust.base.imports import without_collection


def main(port: int) -> None:
    with without_collection():
        import prefect
        import uvicorn
        from prefect.server.api.server import create_app
        from prefect.server.database import provide_database_interface

        app = create_app(ephemeral=True, webserver_only=True)  # no scheduler and no UI

    database = Path(os.environ["PREFECT_HOME"], "prefect.db")
    cache = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), "fairclust")
    template = cache / f"prefect-{prefect.__version__}.db"
    if not copy_migrated(template, database):
        asyncio.run(provide_database_interface().create_db())
        copy_migrated(database, template)
    uvicorn.run(app, host="127.0.0.1", port=port, log_level="warning")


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
            copy.execute("select version_num from alembic_version")
            is_sound: bool = copy.execute("pragma quick_check").fetchone() == ("ok",)
        if is_sound:
            partial.replace(target)
        return is_sound
    except (OSError, sqlite3.Error):
        return False
    finally:
        with suppress(OSError):
            partial.unlink()


if __name__ == "__main__":
    main(int(sys.argv[1]))

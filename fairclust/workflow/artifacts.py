"""What a run shows in Prefect: its progress, its group costs and its gap."""

import logging
import re
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, get_args

from prefect import get_run_logger
from prefect.artifacts import (
    create_markdown_artifact,
    create_progress_artifact,
    update_progress_artifact,
)
from prefect.context import SettingsContext, get_settings_context
from prefect.settings import PREFECT_CLIENT_MAX_RETRIES, Settings

from fairclust.base.errors import printable
from fairclust.model.log import Event, Listener, Phase, Progress
from fairclust.report.file_names import without_folders
from fairclust.report.progress import Narrator

_MAX_ROWS = 200
_SECONDS_BETWEEN_UPDATES = 3
_PERCENT = {
    phase: 100 * i // (len(get_args(Phase)) + 1) for i, phase in enumerate(get_args(Phase), 1)
}


_derived: list[tuple[Settings, Settings]] = []  # the last settings, and their impatient copy


def as_text(text: str) -> str:
    """Markdown that shows the text as it is."""
    return re.sub(r"[\\`*_{}\[\]<>#!|$~&@:]", lambda found: f"&#{ord(found[0])};", printable(text))


def attach(key: str, paragraphs: list[str], rows: list[list[str]], where: str) -> None:
    lines = [f"| {' | '.join(map(as_text, row))} |" for row in rows[: _MAX_ROWS + 1]]
    lines.insert(1, "|" + " --- |" * len(rows[0]))
    paragraphs = [as_text(without_folders(each)) for each in paragraphs]
    with _optional():
        create_markdown_artifact("\n\n".join([*paragraphs, as_text(where), "\n".join(lines)]), key)


@contextmanager
def progress(listener: Listener | None) -> Iterator[Listener]:
    """Logs each step, and moves a progress artifact on."""
    artifact: Any = None
    with _optional():
        artifact = create_progress_artifact(0.0, "progress", "Starting")
    percent, shown_at, narrator = 0, time.monotonic(), Narrator(line="Done")

    def show(event: Event) -> None:
        nonlocal percent, shown_at
        if logged := narrator.hear(event, is_verbose=True):
            get_run_logger().info(logged.strip())
        if listener:
            listener(event)
        if isinstance(event, Progress):
            percent = max(percent, _PERCENT[event.phase])
        if artifact and time.monotonic() > shown_at + _SECONDS_BETWEEN_UPDATES:
            with _optional():
                update_progress_artifact(artifact, percent, narrator.line)
            shown_at = time.monotonic()

    yield show
    if artifact:
        with _optional():
            update_progress_artifact(artifact, 100.0, narrator.line)


@contextmanager
def _optional() -> Iterator[None]:
    """A result is worth more than its artifact, or than the wait for a server that is away."""
    try:
        with SettingsContext(profile=get_settings_context().profile, settings=_impatient()):
            yield
    except Exception as error:
        logging.getLogger(__name__).warning("An artifact was not stored: %s", type(error).__name__)


def _impatient() -> Settings:
    """Building settings takes three times as long as storing an artifact."""
    own = get_settings_context().settings
    for source, copy in _derived:
        if source is own:
            return copy
    copy = own.copy_with_update({PREFECT_CLIENT_MAX_RETRIES: 1})
    _derived[:] = [(own, copy)]
    return copy

"""The `fairclust` command. Little loads before it listens for Ctrl-C."""

import gc
import importlib
import os
import sys
import threading
import traceback
from collections.abc import Sequence
from contextlib import suppress

from fairclust.base.clock import IMPORTED_AT, now
from fairclust.base.errors import InputError
from fairclust.cli import interrupts

_SOLVING = ("fairclust.jobs.solving",)
# What each command imports beyond the part that all share.
_NEEDED = {
    "run": _SOLVING,
    "solve": _SOLVING,
    "sweep": _SOLVING,
    "evaluate": ("fairclust.jobs.evaluating",),
    "check": ("fairclust.jobs.checking",),
    "distances": ("fairclust.jobs.routing",),
    "verify": ("fairclust.verify.verdict",),
}
_AT_ONCE = {"-h", "--help", "--version"}
_EXIT_SECONDS, _EXIT_SECONDS_AFTER_FAULT = 10, 1


def main() -> None:
    interrupts.exit_at_once()
    _load(sys.argv[1:])
    interrupts.unwind_first()
    code = run(sys.argv[1:], IMPORTED_AT)
    interrupts.ignore()
    for stream in sys.stdout, sys.stderr:
        with suppress(BrokenPipeError):
            stream.flush()
    # Prefect sends its last logs and events at the exit, and would wait for a server that is gone.
    # After a fault the exit would also wait for the solver's threads.
    limit = threading.Timer(_EXIT_SECONDS_AFTER_FAULT if code else _EXIT_SECONDS, os._exit, [code])
    limit.daemon = True
    limit.start()
    gc.freeze()  # the last collection would take up to half a second
    sys.exit(code)


def _load(words: Sequence[str]) -> None:
    """An import that Ctrl-C unwinds may print a traceback of its own, so these come first."""
    importlib.import_module("fairclust.cli.arguments")
    if words and _AT_ONCE.isdisjoint(words):
        for name in "fairclust.cli.commands", *_NEEDED.get(words[0], ()):
            importlib.import_module(name)


def run(words: Sequence[str], started: float | None = None) -> int:
    """Run a command, and return its exit code."""
    from fairclust.cli.arguments import parse

    def tell(message: str) -> None:
        from fairclust.cli import output

        output.tell(message)

    try:
        with interrupts.as_keyboard_interrupt():
            command, values = parse(words)
            from fairclust.cli.commands import COMMANDS

            return COMMANDS[command](values, started or now())
    except InputError as error:
        tell(f"error: {error}")
        return 2
    except KeyboardInterrupt as error:
        tell(str(error) or "interrupted")
        return interrupts.EXIT_CODE
    except BrokenPipeError:  # the reader of the output has what it wanted
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except OSError as error:
        tell(f"error: {error}")
        return 1
    except MemoryError as error:
        tell(f"error: The command could not get the memory it needs. {error}")
        return 1
    except Exception:
        from fairclust.storage.places import redact

        sys.stderr.write(redact(traceback.format_exc()))
        return 1

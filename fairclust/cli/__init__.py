"""The `fairclust` command. Little loads before it listens for Ctrl-C."""

import atexit
import importlib
import os
import sys
import traceback
from collections.abc import Sequence
from contextlib import suppress

from fairclust.base.clock import IMPORTED_AT, now
from fairclust.base.errors import InputError
from fairclust.base.imports import spare_unused_libraries, without_collection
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


def main() -> None:
    interrupts.exit_at_once()
    with without_collection():
        _load(sys.argv[1:])
    interrupts.unwind_first()
    code = run(sys.argv[1:], IMPORTED_AT)
    interrupts.ignore()
    # A usual exit takes every library apart. After a fault it would also wait for the solver's
    # threads, or for servers that are gone.
    if not code:
        atexit._run_exitfuncs()
    for stream in sys.stdout, sys.stderr:
        with suppress(BrokenPipeError):
            stream.flush()
    os._exit(code)


def _load(words: Sequence[str]) -> None:
    importlib.import_module("fairclust.cli.arguments")
    if words and _AT_ONCE.isdisjoint(words):
        spare_unused_libraries()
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

"""The `fairclust` command. Little loads before it listens for Ctrl-C."""

import gc
import importlib
import os
import sys
import time
import traceback
from collections.abc import Sequence

from fairclust.base.clock import IMPORTED_AT
from fairclust.base.errors import InputError
from fairclust.base.imports import without_collection
from fairclust.cli import interrupts


def main() -> None:
    interrupts.exit_at_once()
    with without_collection():
        importlib.import_module("fairclust.cli.commands")
    interrupts.unwind_first()
    code = run(sys.argv[1:], IMPORTED_AT)
    interrupts.ignore()
    if code:  # a usual exit would wait for the solver's threads, or for servers that are gone
        sys.stdout.flush()
        sys.stderr.flush()
        os._exit(code)
    gc.freeze()  # collecting the libraries' objects would add to the time limit


def run(words: Sequence[str], started: float | None = None) -> int:
    """Run a command, and return its exit code."""
    from fairclust.cli.arguments import parse
    from fairclust.cli.commands import COMMANDS
    from fairclust.cli.output import tell
    from fairclust.storage.places import redact

    try:
        with interrupts.as_keyboard_interrupt():
            command, values = parse(words)
            return COMMANDS[command](values, started or time.time())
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
        sys.stderr.write(redact(traceback.format_exc()))
        return 1

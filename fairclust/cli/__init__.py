"""The `fairclust` command."""

import gc
import os
import signal
import sys
import time
import traceback
from collections.abc import Sequence

from fairclust.cli.arguments import parse
from fairclust.cli.commands import COMMANDS
from fairclust.cli.output import tell
from fairclust.clock import IMPORTED_AT
from fairclust.errors import InputError
from fairclust.tables.storage import redact


def main() -> None:
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    code = run(sys.argv[1:], IMPORTED_AT)
    if code == 130:  # a usual exit would wait for the solver's threads
        sys.stderr.flush()
        os._exit(code)
    gc.freeze()  # collecting the libraries' objects would add to the time limit
    sys.exit(code)


def run(words: Sequence[str], started: float | None = None) -> int:
    """Run a command, and return its exit code."""
    try:
        command, values = parse(words)
        return COMMANDS[command](values, started or time.time())
    except InputError as error:
        tell(f"error: {error}")
        return 2
    except KeyboardInterrupt:
        tell("interrupted")
        return 130
    except BrokenPipeError:  # the reader of the output has what it wanted
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except (OSError, MemoryError) as error:
        tell(f"error: {str(error) or 'out of memory'}")
        return 1
    except Exception:
        sys.stderr.write(redact(traceback.format_exc()))
        return 1

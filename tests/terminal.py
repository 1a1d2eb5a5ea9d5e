"""Commands under a pseudo-terminal, where Ctrl-C reaches the whole foreground process group."""

import re
import sys
import time
from contextlib import suppress

import pexpect

CONTROLS = re.compile(r"\x1b\[[?\d;]*[A-Za-z]")
_PATIENCE = 180


class Terminal:
    def __init__(self, words, env=None, cwd=None):
        arguments = ["-m", "fairclust", *words.split()]
        self.child = pexpect.spawn(
            sys.executable, arguments, env=env, cwd=cwd, encoding="utf-8", timeout=_PATIENCE
        )
        self.pid, self.seen = self.child.pid, ""

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.child.close(force=True)

    def wait_for(self, pattern):
        self.child.expect(pattern)
        self.seen += self.child.before + self.child.after
        return self.child.match

    def wait_until(self, condition):
        """Keeps reading, since a full terminal would block the command."""
        deadline = time.monotonic() + _PATIENCE
        while not condition():
            assert time.monotonic() < deadline, self.seen[-3000:]
            with suppress(pexpect.TIMEOUT):
                self.seen += self.child.read_nonblocking(1 << 16, 0.05)

    def finish(self, code=0):
        """What the screen showed, once the command has ended with this code."""
        self.child.expect(pexpect.EOF)
        raw = self.seen + self.child.before
        shown = CONTROLS.sub("", raw).replace("\r\n", "\n")
        assert (self.child.wait(), "Traceback" in shown) == (code, False), shown[-3000:]
        assert raw.rfind("\x1b[?25h") >= raw.rfind("\x1b[?25l"), "the cursor stays hidden"
        return shown

    def interrupt(self, code=130):
        self.child.sendintr()
        return self.finish(code)


def at_terminal(words, env=None, cwd=None, code=0):
    with Terminal(words, env, cwd) as terminal:
        return terminal.finish(code)

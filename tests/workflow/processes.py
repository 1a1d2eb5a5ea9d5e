import shlex
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

ROOT = Path(__file__).parents[2]


def command(module, words):
    return [sys.executable, "-m", module, *words.split()]


def call(module, words, env, cwd=None, code=0):
    done = subprocess.run(
        command(module, words), env=env, cwd=cwd, capture_output=True, text=True, timeout=240
    )
    assert done.returncode == code, done.stdout + done.stderr
    return done.stdout + done.stderr


@contextmanager
def running(arguments, **settings):
    with subprocess.Popen(arguments, **settings) as process:
        try:
            yield process
        finally:
            process.kill()


def until(condition, seconds=180, pause=0.05):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(pause)
    return value


def answered(method, path, body):
    """The server answers 503 while its SQLite file is busy."""
    (answer,) = until(lambda: [a for a in [method(path, json=body)] if a.is_success], pause=0.5)
    return answer.json() if answer.content else None


def exported_by(up):
    """The settings in the line that `fairclust up` prints."""
    return dict(word.split("=", 1) for word in shlex.split(up.wait_for(r"export (.*?)\r")[1]))


def assert_on_loopback(pid):
    root, hosts = psutil.Process(pid), set()
    for process in [root, *root.children(recursive=True)]:
        with suppress(psutil.NoSuchProcess):
            hosts |= {
                each.laddr.ip for each in process.net_connections() if each.status == "LISTEN"
            }
    assert hosts == {"127.0.0.1"}


def assert_gone(processes):
    def is_alive(process):
        with suppress(psutil.NoSuchProcess):
            return process.status() != psutil.STATUS_ZOMBIE

    assert processes
    until(lambda: not any(map(is_alive, processes)), 30)


def without_dask(env):
    return {name: value for name, value in env.items() if not name.startswith("DASK_")}

"""The Dockerfile's steps in a folder, with this environment's packages in place of `pip install`.

Under root, commands run as an unprivileged user, who can write neither /app nor the packages.
"""

import os
import re
import shlex
import shutil
import signal
import site
import subprocess
import sys
from contextlib import contextmanager, suppress
from pathlib import Path

import pytest

from tests.workflow.processes import ROOT

NOBODY = 65534
USER = {"user": NOBODY, "group": NOBODY, "extra_groups": []} if os.geteuid() == 0 else {}


def instructions(kind):
    text = (ROOT / "deploy/Dockerfile").read_text().replace("\\\n", " ")
    return [shlex.split(line) for line in re.findall(rf"^{kind} (.*)", text, re.MULTILINE)]


def interpreter(env):
    """Root's own Python may lie in a home that is closed to others."""
    name = "python{}.{}".format(*sys.version_info)
    for python in filter(None, [sys.executable, shutil.which(name, path=os.defpath)]):
        with suppress(PermissionError):
            probe = [python, "-c", "import numpy, sqlite3"]
            if not subprocess.run(probe, env=env, cwd="/", capture_output=True, **USER).returncode:
                return python
    pytest.skip("An unprivileged user cannot run this environment's Python.")


class Image:
    def __init__(self, root: Path):
        self.root, self.app, self.data = root, root / "app", root / "data"
        home, tools, packages = root / "home/fairclust", root / "bin", root / "packages"
        for folder in self.app, self.data, home, tools:
            folder.mkdir(parents=True)
        shutil.copytree(ROOT / "fairclust", packages / "fairclust")
        self.env = {
            "HOME": str(home),
            "TMPDIR": str(home),
            "PATH": f"{tools}:{os.defpath}",
            "PYTHONPATH": os.pathsep.join([str(packages), *site.getsitepackages()]),
        } | self.placed(dict(word.split("=") for line in instructions("ENV") for word in line))
        python = interpreter(self.env)
        if python != sys.executable:
            # Before Python 3.11.3 Prefect's server needs this, and pip chose for another Python.
            (packages / "async_timeout.py").write_text("from asyncio import timeout\n")
        for tool in "prefect", "dask", "fairclust":
            (tools / tool).write_text(f'#!/bin/sh\nexec "{python}" -P -m {tool} "$@"\n')
            (tools / tool).chmod(0o755)
        self._build()
        for path in self.app, *self.app.rglob("*"):
            path.chmod(0o555 if path.is_dir() else 0o444)
        root.chmod(0o755)
        if USER:
            for folder in self.data, home:
                os.chown(folder, NOBODY, NOBODY)

    def _build(self):
        for *sources, target in instructions("COPY"):
            (self.app / target).parent.mkdir(exist_ok=True)
            for source in set(sources) - {"fairclust"}:  # removed once it is installed
                copy = shutil.copytree if (ROOT / source).is_dir() else shutil.copy
                copy(ROOT / source, self.app / target)
        for program, *words in instructions("RUN"):
            if program == "python":
                subprocess.run([sys.executable, *words], cwd=self.app, check=True)

    def placed(self, settings):
        """The settings with the image's absolute paths moved into the folder."""
        return {
            name: f"{self.root}{value}" if value.startswith("/") else value
            for name, value in settings.items()
        }

    def call(self, words, settings):
        options = {"env": self.env | settings, "cwd": self.app, "timeout": 400, **USER}
        done = subprocess.run(words, capture_output=True, text=True, **options)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    @contextmanager
    def serving(self, words, settings):
        options = {"env": self.env | settings, "cwd": self.app, **USER}
        with subprocess.Popen(words, start_new_session=True, **options) as process:
            try:
                yield process
            finally:
                with suppress(ProcessLookupError):
                    os.killpg(process.pid, signal.SIGKILL)

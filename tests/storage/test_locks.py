"""The lock on an object store: between processes, and under a publisher that loses it."""

import dataclasses
import itertools
import json
import os
import select
import subprocess
import sys
import threading
import time
import uuid
from contextlib import ExitStack, contextmanager
from datetime import UTC, datetime

import pytest

from fairclust import Problem, solve
from fairclust.jobs.job import Job
from fairclust.jobs.sweeping import SweepFolder
from fairclust.model.request import Request
from fairclust.storage.locks import LOCK, LockLostError, LockParams, locked
from fairclust.storage.places import StoragePath
from fairclust.storage.publishing import SWEEP, publish, read_stored
from fairclust.storage.tables import StoredResult
from tests.storage.object_store import Store
from tests.workflow.processes import running, until

KEY = f"r/{LOCK}"
# A line on its input sets its clock ahead by that many seconds, and has it check the lock.
WRITER = """
import sys, time, types
from fairclust.storage import locks
from fairclust.storage.places import StoragePath

ahead = float(sys.argv[1])
locks.time = types.SimpleNamespace(time=lambda: time.time() + ahead, sleep=time.sleep)
try:
    params = locks.LockParams(renew_every=0.05, poll_every=0.05)
    with locks.locked(StoragePath.of("s3://plans/r"), params) as require_lock:
        print("held", flush=True)
        for line in sys.stdin:
            ahead = float(line)
            require_lock()
            print("held", flush=True)
except OSError as error:
    print(type(error).__name__, flush=True)
"""


class Writer:
    def __init__(self, process):
        self.process = process

    def has_spoken(self):
        return bool(select.select([self.process.stdout], [], [], 0)[0])

    def hear(self):
        until(self.has_spoken, 60)
        return self.process.stdout.readline().decode().strip()

    def check(self, ahead=0):
        self.process.stdin.write(f"{ahead}\n".encode())
        return self.hear()

    def finish(self):
        self.process.stdin.close()
        assert self.process.wait(60) == 0


@pytest.fixture
def store():
    with Store() as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield server
        server.shutdown()


@pytest.fixture
def start(store):
    env = os.environ | {
        "AWS_ENDPOINT_URL": f"http://127.0.0.1:{store.server_port}",
        "AWS_ACCESS_KEY_ID": "made-up",
        "AWS_SECRET_ACCESS_KEY": "made-up-too",
        "no_proxy": "127.0.0.1",
    }
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "bufsize": 0}
    with ExitStack() as stack:

        def start(ahead=0, **settings):
            command = [sys.executable, "-c", WRITER, str(ahead)]
            return Writer(stack.enter_context(running(command, env=env | settings, **pipes)))

        yield start


def assert_waits(store, writer):
    """It has looked at the lock again and again, and has not gone in."""
    store.reads.clear()
    until(lambda: store.reads.count(KEY) > 10 or writer.has_spoken(), 60)
    assert not writer.has_spoken()


def renewed_at(store):
    renewals = [value for key, value in store.objects.copy().items() if key.endswith(".renewed")]
    return max(map(float, renewals), default=0)


@pytest.mark.parametrize("left", [None, b"1700000000.25"])
def test_of_two_that_claim_at_once_one_waits(store, start, left):
    """With a free lock, and with a stale one of version 0.1. The loser gets a bare 412."""
    if left:
        store.objects[KEY] = left
    both = threading.Barrier(2)

    def meet():
        both.wait(60)
        store.before_create = lambda: None

    store.before_create = meet
    writers = [start(), start()]
    first = until(lambda: next(filter(Writer.has_spoken, writers), None), 60)
    (second,) = set(writers) - {first}
    assert first.hear() == "held"
    assert_waits(store, second)
    first.finish()
    assert second.hear() == "held"
    second.finish()
    assert store.objects == {}


@pytest.mark.parametrize("attempts", ["1", "3"])
def test_a_put_that_is_stored_and_answered_with_500_is_ones_own(store, start, attempts):
    store.created_status = 500
    writer = start(AWS_MAX_ATTEMPTS=attempts)
    assert writer.hear() == "held"
    writer.finish()
    assert store.objects == {}


@pytest.mark.parametrize(
    ("status", "said"), [(412, "held"), (409, "held"), (403, "PermissionError")]
)
def test_contention_is_waited_out_and_a_refusal_is_not(store, start, status, said):
    answers = [status]
    store.before_create = lambda: answers and answers.pop()
    assert start().hear() == said


def test_a_renewed_lock_outlasts_the_expiry_and_a_killed_holders_does_not(store, start):
    holder = start()
    assert (holder.hear(), holder.check(ahead=400)) == ("held", "held")
    until(lambda: renewed_at(store) > time.time() + 300, 60)
    waiter = start(ahead=700)
    assert_waits(store, waiter)
    for each in waiter, holder:
        each.process.kill()
        each.process.wait()
    heir = start(ahead=1100)
    assert heir.hear() == "held"
    heir.finish()
    assert store.objects == {}


def test_a_holder_that_was_taken_over_stops_and_leaves_the_lock(store, start):
    first = start()
    assert first.hear() == "held"
    second = start(ahead=700)
    assert second.hear() == "held"
    assert first.check() == "LockLostError"
    first.finish()
    assert second.check(ahead=700) == "held"


def test_a_holder_that_slept_too_long_gives_up_by_itself(start):
    writer = start()
    assert (writer.hear(), writer.check(ahead=500)) == ("held", "LockLostError")


def test_a_takeover_that_comes_after_a_release_wins_nothing(store, start):
    fresh = repr(time.time()).encode()
    store.objects[KEY] = b"1700000000.25"
    store.before_create = lambda: store.objects.update({KEY: fresh})
    assert_waits(store, start())
    assert store.objects == {KEY: fresh}


@pytest.fixture
def folder():
    place = StoragePath.of(f"memory://{uuid.uuid4().hex}/r")
    yield place
    for file in place.files():
        file.remove()


@pytest.fixture(scope="module")
def result():
    return solve(Problem.from_points([[0.0], [1.0], [5.0]], 2))


def contents(folder):
    return {file.path: file.read_bytes() for file in folder.files() if LOCK not in file.name}


@pytest.mark.parametrize("left", [b"", b"not a time", b"{}", b"[1]"])
def test_a_damaged_lock_is_stale(folder, left):
    (folder / LOCK).write_bytes(left)
    with locked(folder, LockParams(poll_every=0)) as require_lock:
        require_lock()
    assert folder.files() == []


@pytest.mark.slow
def test_a_publisher_that_loses_the_lock_at_any_step_changes_nothing_more(
    folder, result, monkeypatch
):
    old = StoredResult(result, "old", datetime.now(UTC), {}, "old", {})
    new = dataclasses.replace(old, run_id="new")
    rival = json.dumps({"owner": "rival", "time": time.time()}).encode()
    seen = set()
    for losing in itertools.count():
        publish(folder, old, True)
        steps, found = itertools.count(), {}

        @contextmanager
        def watched(place, losing=losing, steps=steps, found=found):
            def require_held():
                if next(steps) == losing:
                    (folder / LOCK).write_bytes(rival)
                    found.update(contents(folder))
                check()

            with locked(place) as check:
                yield require_held

        with monkeypatch.context() as patch:
            patch.setattr("fairclust.storage.publishing.locked", watched)
            try:
                publish(folder, new, True)
                break
            except LockLostError:
                pass
        assert (contents(folder), (folder / LOCK).read_bytes()) == (found, rival)
        seen.add(read_stored(folder).run_id)
        (folder / LOCK).remove()
    assert seen == {"old", "new"}


def test_a_sweep_that_loses_the_lock_writes_no_table(folder, result, monkeypatch):
    request = Request(points="p.csv", k=2, out=folder.shown)
    publish_part = Job.publish

    def publish_and_lose(job, *arguments):
        (folder / LOCK).remove()
        return publish_part(job, *arguments)

    monkeypatch.setattr(Job, "publish", publish_and_lose)
    with pytest.raises(LockLostError):
        SweepFolder(Job(request, "run", folder, {}, {}), [2]).publish([result])
    assert not (folder / SWEEP).exists()

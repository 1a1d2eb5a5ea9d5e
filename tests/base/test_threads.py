import threading

from fairclust.base.threads import side_by_side


def test_the_work_is_done_where_no_thread_can_start(monkeypatch):
    def refuse(thread):
        raise RuntimeError("can't start new thread")

    monkeypatch.setattr(threading.Thread, "start", refuse)
    assert dict(side_by_side(abs, [-1, -2, -3], 10**9)) == {-1: 1, -2: 2, -3: 3}


def test_what_threads_had_no_memory_for_is_done_once_without_them():
    def work(item):
        if item == 2 and threading.current_thread() is not caller:
            raise MemoryError
        return -item

    caller = threading.current_thread()
    assert sorted(side_by_side(work, range(5), 10**9)) == [(i, -i) for i in range(5)]

import threading

from timezero_widgets import worker as module
from timezero_widgets.worker import Worker


class Job:
    """Work that stops at a gate, so that a test decides what happens in the middle of it."""

    def __init__(self):
        self.wanted, self.started, self.finished = 0, [], []
        self.entered, self.gate = threading.Semaphore(0), threading.Semaphore(0)
        self.worker = Worker(self.work, lambda: None)

    def work(self):
        self.started.append(value := self.wanted)
        self.entered.release()
        self.gate.acquire()
        self.worker.listen("working", 0.5)
        self.finished.append(value)

    def ask(self, *values):
        for self.wanted in values:
            self.worker.request()

    def finish(self):
        self.gate.release(10)
        assert self.worker.wait(30)


def test_quick_work_is_shown_on_the_way_and_the_last_request_wins(monkeypatch):
    monkeypatch.setattr(module, "PATIENCE", 1e9)
    job = Job()
    job.ask(1)
    job.entered.acquire()
    job.ask(2, 3, 4)
    job.finish()
    assert job.finished == [1, 4]


def test_slow_work_gives_way_to_a_newer_request(monkeypatch):
    monkeypatch.setattr(module, "PATIENCE", -1)
    job = Job()
    job.ask(1)
    job.entered.acquire()
    job.ask(2)
    job.finish()
    assert (job.started, job.finished) == ([1, 2], [2])


def test_cancelling_stops_the_work_until_the_next_request():
    job = Job()
    job.ask(1)
    job.entered.acquire()
    job.ask(2)
    job.worker.cancel()
    job.finish()
    assert job.finished == [] and job.worker.progress is None
    job.ask(3)
    job.finish()
    assert job.finished == [3]


def test_a_bug_in_the_work_does_not_stop_later_work(caplog):
    divisors = [1, 0]
    quotients = []
    worker = Worker(lambda: quotients.append(1 / divisors.pop()), lambda: None)
    for _ in range(2):
        worker.request()
        assert worker.wait(30)
    assert quotients == [1] and "ZeroDivisionError" in caplog.text

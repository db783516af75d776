import subprocess
import sys

from gmmselect import progress


def test_a_bar_appears_only_for_long_work(monkeypatch, capsys):
    assert list(progress.progress(range(3), 3, "Counting")) == [0, 1, 2]
    assert capsys.readouterr().err == ""
    monkeypatch.setattr(progress, "PATIENCE", 0)
    assert list(progress.progress(range(3), 3, "Counting")) == [0, 1, 2]
    assert "Counting" in capsys.readouterr().err


def test_long_work_ends_without_a_standard_error(monkeypatch):
    monkeypatch.setattr(progress, "PATIENCE", 0)
    monkeypatch.setattr(sys, "stderr", None)
    assert list(progress.progress(range(3), 3, "Counting")) == [0, 1, 2]


def test_a_bar_leaves_no_thread_and_no_start_method_behind():
    code = """
import multiprocessing, threading
from gmmselect.progress import progress
list(progress(range(3), 3, "Counting"))
print(threading.active_count(), multiprocessing.get_start_method(allow_none=True))
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert done.stdout.split() == ["1", "None"]


def test_short_loops_show_a_bar_once_their_job_has_run_long(monkeypatch, capsys):
    clock = [0.0]
    monkeypatch.setattr(progress, "monotonic", lambda: clock[0])

    def loop(what, step):
        for _ in progress.progress(range(4), 4, what):
            clock[0] += step

    @progress.one_job
    def job():
        loop("Early", 0.6)
        progress.one_job(loop)("Late", 0.6)
        loop("Brief", 0.1)

    loop("Alone", 0.6)
    loop("Alone", 0.6)
    job()
    loop("After", 0.6)
    shown = capsys.readouterr().err
    assert [w for w in ("Alone", "Early", "Late", "Brief", "After") if w in shown] == ["Late"]

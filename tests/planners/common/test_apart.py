import os
import signal
import threading

import pytest

from fairmesh.planners.common.apart import run_apart
from fairmesh.planners.common.run import Run


def count_and_print(run, send):
    for number in range(3):
        print("noise", flush=True)
        send((run.seed, number))


def hang(run, send):
    send(os.getpid())
    threading.Event().wait()


def die(run, send):
    send("last words")
    os.kill(os.getpid(), signal.SIGKILL)


def test_results_arrive_in_order_whatever_the_job_prints():
    news = []
    assert run_apart(count_and_print, Run(250, seed=7), news.append)
    assert news == [(7, 0), (7, 1), (7, 2)]


def test_ctrl_c_ends_a_job_that_never_looks_up():
    run, pids = Run(250), []

    def interrupt(pid):
        pids.append(pid)
        signal.raise_signal(signal.SIGINT)

    with run.ended_by_ctrl_c():
        assert run_apart(hang, run, interrupt)
    with pytest.raises(ProcessLookupError):
        os.kill(pids[0], 0)


def test_a_death_is_told_and_what_came_before_it_is_kept():
    news = []
    assert not run_apart(die, Run(250), news.append)
    assert news == ["last words"]

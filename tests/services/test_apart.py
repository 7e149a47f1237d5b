import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest
from pebble import ProcessExpired

from invevolve_services.apart import Apart
from tests.services.fleet import eventually

SERVICE = """
import os, time
from invevolve_services.apart import Apart
Apart("time").run(time.sleep, 600)
"""


def test_the_process_is_no_fork_of_the_service_and_has_only_the_environment_given(monkeypatch):
    monkeypatch.setenv("INVEVOLVE_TOKEN", "made up")
    apart = Apart("os")
    assert apart.run(os.getppid) != os.getpid()
    assert apart.run(os.getenv, "INVEVOLVE_TOKEN") == "made up"
    assert apart.run(os.getenv, "INVEVOLVE_TOKEN", environment={}) is None


def test_a_halt_ends_what_runs_and_what_comes_after():
    apart = Apart("time")
    with ThreadPoolExecutor(1) as thread:
        running = thread.submit(apart.run, time.sleep, 600)
        apart.halt()
        assert isinstance(running.exception(), ProcessExpired)
    with pytest.raises(ProcessExpired):
        apart.run(time.sleep, 600)


def test_the_process_ends_with_a_service_that_is_killed():
    with subprocess.Popen([sys.executable, "-c", SERVICE]) as service:

        def working():
            family = psutil.Process(service.pid).children(recursive=True)
            return [each for each in family if os.getsid(each.pid) == each.pid]

        found = eventually(working, "the work")
        service.send_signal(signal.SIGKILL)
    eventually(lambda: all(map(has_ended, found)), "its end")


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True

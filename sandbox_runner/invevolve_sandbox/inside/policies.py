"""Serves trials from a chain of forks, so that workers are warm and yet remember nothing.

The worker imports everything and never sees data. Its fork, the host, holds one cohort and never
sees a candidate. The host's fork is confined, talks straight to the caller, and runs one candidate.
"""

import gc
import os
import pickle
import pkgutil
import signal
from contextlib import suppress
from functools import partial
from typing import NoReturn, Protocol

from invevolve.cohort import Cohort
from invevolve.seams import PolicyRunner, Replay, Tuner
from invevolve_sandbox.channel import Channel, ChannelError
from invevolve_sandbox.inside.jail import Jail
from invevolve_sandbox.inside.supervisor import Supervisor
from invevolve_sandbox.limits import MIB, Limits
from invevolve_sandbox.replays import send_replays


class Engine(PolicyRunner, Protocol):
    def prepare(self, cohort: Cohort, tuners: list[Tuner]) -> None:
        """Called in the host before each fork, to cache what every candidate will need."""


def serve_cohorts(channel: Channel, jail: Jail, engine_name: str) -> None:
    engine: Engine = pkgutil.resolve_name(engine_name)()
    gc.freeze()  # or a child's first collection would copy every page
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)
    channel.send({})
    with suppress(ChannelError):
        while True:
            with channel.accept_channel() as host_channel:
                if os.fork() == 0:
                    try:
                        channel.close()
                        _host(host_channel, jail, engine)
                    finally:
                        os._exit(0)
    with suppress(ChildProcessError):
        os.wait()  # with SIGCHLD ignored, this waits for every host


def _host(channel: Channel, jail: Jail, engine: Engine) -> NoReturn:
    # Pickles only ever travel inwards, from the trusted caller.
    cohort = pickle.loads(channel.receive_bytes())
    supervisor = Supervisor(jail, channel)
    while True:
        request = channel.receive()
        limits, link = Limits(**request["limits"]), channel.accept_channel()
        engine.prepare(cohort, request["tuners"])
        outcome = supervisor.run(partial(_replay, link, engine, cohort, limits), limits, link)
        channel.send({"status": outcome.status, "stopped": outcome.stopped})


def _replay(link: Channel, engine: Engine, cohort: Cohort, limits: Limits) -> None:
    trials = pickle.loads(link.receive_bytes())
    try:
        replays = engine.run(cohort, trials)
    except MemoryError:
        reason = f"the policy passed the memory limit of {limits.memory // MIB} MiB"
        replays = [Replay.failed(trial, reason) for trial in trials]
    except Exception as error:
        replays = [Replay.failed(trial, f"{type(error).__name__}: {error}") for trial in trials]
    send_replays(link, replays)

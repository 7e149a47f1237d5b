"""Serves one workspace's shell commands."""

import os
import signal
from functools import partial
from typing import NoReturn

from invevolve.llm.shell import SECONDS_VARIABLE
from invevolve_sandbox.channel import Channel
from invevolve_sandbox.inside.jail import Jail
from invevolve_sandbox.inside.supervisor import Supervisor
from invevolve_sandbox.limits import Limits


def serve_commands(channel: Channel, jail: Jail) -> NoReturn:
    supervisor = Supervisor(jail, channel)
    environment = {**os.environ, "HOME": f"{jail.workspace}", "TMPDIR": f"{jail.workspace}/.tmp"}
    channel.send({})
    while True:
        request = channel.receive()
        limits = Limits(**request["limits"])
        environment[SECONDS_VARIABLE] = f"{limits.seconds:g}"
        session = supervisor.start(partial(_become_bash, request["command"], environment), limits)
        try:
            session.watch()
        finally:
            outcome = session.end()
        channel.send({"status": outcome.status, "stopped": outcome.stopped})
        channel.send_bytes(outcome.output)


def _become_bash(command: str, environment: dict[str, str]) -> NoReturn:
    for ignored_by_python in (signal.SIGPIPE, signal.SIGXFSZ):
        signal.signal(ignored_by_python, signal.SIG_DFL)
    os.execvpe("bash", ["bash", "--noprofile", "--norc", "-c", "--", command], environment)

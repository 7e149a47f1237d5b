"""Serves trials from a chain of forks, so that workers are warm and yet share nothing.

The worker imports everything and never sees data. Its fork, the host, holds one cohort and never
sees a candidate. The host's fork is confined, talks straight to the caller, and serves one
candidate for as long as it lives.
"""

import gc
import os
import pkgutil
import signal
from contextlib import suppress
from typing import NoReturn

from invevolve_sandbox.channel import Channel, ChannelError
from invevolve_sandbox.inside.host import Engine, Host
from invevolve_sandbox.inside.jail import Jail
from invevolve_sandbox.inside.supervisor import Supervisor
from invevolve_sandbox.shared_file import mapped

# More than compiling one policy makes, since most candidates' processes end soon after.
_OBJECTS_BETWEEN_COLLECTIONS = 50_000


def serve_cohorts(channel: Channel, jail: Jail, engine_name: str) -> None:
    engine: Engine = pkgutil.resolve_name(engine_name)()
    gc.freeze()  # or a child's first collection would copy every page
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)
    channel.send({})
    with suppress(ChannelError):
        while True:
            with channel.accept_channel() as caller:
                if os.fork() == 0:
                    channel.close()
                    _become_host(caller, jail, engine)
    with suppress(ChildProcessError):
        os.wait()  # with SIGCHLD ignored, this waits for every host


def _become_host(caller: Channel, jail: Jail, engine: Engine) -> NoReturn:
    try:
        # Pickles only ever travel inwards, from the trusted caller.
        cohort = mapped(caller.receive_descriptor())
        Host(cohort, engine, Supervisor(jail, caller)).serve(caller)
    finally:
        os._exit(0)

"""Starts untrusted work in confined children."""

import os
import signal
import traceback
from collections.abc import Callable, Collection
from typing import NoReturn

from invevolve_sandbox.channel import Channel
from invevolve_sandbox.inside import kernel
from invevolve_sandbox.inside.jail import Jail
from invevolve_sandbox.inside.session import Session
from invevolve_sandbox.limits import Limits


class Supervisor:
    """Owns every child of this process. Unless the jail is `single_process`, one at a time."""

    def __init__(self, jail: Jail, owner: Channel) -> None:
        self.jail = jail
        self._owner = owner
        try:
            kernel.adopt_orphans()
        except OSError:  # older gVisors lack it, and a lone process leaves no orphans
            if not jail.single_process:
                raise
        self._exits, alarm = os.pipe()
        os.set_blocking(alarm, False)
        signal.signal(signal.SIGCHLD, lambda *_: None)
        signal.set_wakeup_fd(alarm, warn_on_full_buffer=False)

    def start(
        self, work: Callable[[], None], limits: Limits, keep: Collection[int] = ()
    ) -> Session:
        """Call `work` in a child, which has no descriptors of ours but those in `keep`."""
        reader, writer = os.pipe()
        near, far = Channel.pair()
        child = os.fork()
        if child == 0:
            self._become_child(work, limits, writer, far, keep)
        os.close(writer)
        far.close()
        return Session(child, self.jail, limits, reader, near, self._exits, self._owner.fileno())

    def _become_child(
        self,
        work: Callable[[], None],
        limits: Limits,
        output: int,
        supervisor: Channel,
        keep: Collection[int],
    ) -> NoReturn:
        status = 1
        try:
            signal.set_wakeup_fd(-1)
            signal.signal(signal.SIGCHLD, signal.SIG_DFL)
            os.dup2(output, 1)
            os.dup2(output, 2)
            self.jail.enter(limits, supervisor, keep)
            work()
            status = 0
        except BaseException as error:
            os.write(2, traceback.format_exception_only(error)[-1].encode(errors="replace"))
        finally:
            os._exit(status)

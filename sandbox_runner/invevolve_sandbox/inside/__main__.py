"""A worker's entry point: read the settings, then serve until the channel closes."""

import os
import socket
import sys
from contextlib import suppress

from invevolve_sandbox.channel import Channel, ChannelError
from invevolve_sandbox.inside import kernel
from invevolve_sandbox.inside.jail import Jail, missing_layers


def main() -> None:
    channel = Channel(socket.socket(fileno=int(sys.argv[1])))
    settings = channel.receive()
    kernel.hide_memory()
    if settings["role"] == "probe":
        channel.send({"missing": missing_layers()})
        return
    jail = Jail(settings["layers"], settings["readable"], settings["workspace"])
    if settings["role"] == "commands":
        from invevolve_sandbox.inside.commands import serve_commands

        serve_commands(channel, jail)
    else:
        from invevolve_sandbox.inside.policies import serve_cohorts

        serve_cohorts(channel, jail, settings["engine"])


if __name__ == "__main__":
    with suppress(ChannelError):
        main()
    os._exit(0)  # nothing to flush, and the owner is waiting

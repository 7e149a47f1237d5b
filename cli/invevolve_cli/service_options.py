"""The options for reaching the services and their database, which several commands share."""

from __future__ import annotations

import argparse
import os
from collections.abc import Iterable
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING

from invevolve.errors import InputError, how_to_install

if TYPE_CHECKING:
    from invevolve_services.client import Client
    from invevolve_services.rpc.access import Credentials

DEFAULT_PORT = 50051
_NEEDED = ("grpc", "grpc_health", "dbos", "alembic", "prometheus_client")


def require_extra() -> None:
    if not all(map(find_spec, _NEEDED)):
        raise InputError(f"the services are not installed: {how_to_install('services')}")
    # gRPC's own log is not JSON, and says nothing that a status code does not.
    os.environ.setdefault("GRPC_VERBOSITY", "NONE")
    os.environ.setdefault("GRPC_ENABLE_FORK_SUPPORT", "0")


def default_from_environment(options: Iterable[argparse.Action]) -> None:
    """Let INVEVOLVE_SOME_NAME stand in for --some-name."""
    for option in options:
        value = os.environ.get(f"INVEVOLVE_{option.dest.upper()}")
        if value and option.option_strings and option.dest != "help":
            is_switch = option.nargs == 0
            option.default = value.lower() in ("1", "true", "yes") if is_switch else value


def secret(args: argparse.Namespace, name: str) -> str:
    """From the file that --NAME-file names, or else INVEVOLVE_NAME: never from the command line."""
    if (path := getattr(args, f"{name}_file")) is None:
        return os.environ.get(f"INVEVOLVE_{name.upper()}", "").strip()
    try:
        text = Path(path).read_text(encoding="utf-8-sig", errors="replace").strip()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    if not text:
        raise InputError(f"{path} is empty")
    return text


def add_database_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("database").add_argument
    add(
        "--data-dir",
        type=Path,
        default="invevolve-data",
        metavar="DIR",
        help="holds SQLite's files, waiting orders and trajectories (default: invevolve-data)",
    )
    add("--database-url", metavar="URL", help="postgresql://USER@HOST/NAME, in place of SQLite")
    add("--database-url-file", metavar="FILE", help="a file that holds that URL")


def database_url(args: argparse.Namespace) -> str:
    from invevolve_services.store import database

    given = secret(args, "database_url") if args.database_url_file else args.database_url
    return database.database_url(given, args.data_dir)


def add_credential_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("calling a service").add_argument
    options = [
        add("--token-file", metavar="FILE", help="the token to send (or set INVEVOLVE_TOKEN)"),
        add("--tls", action="store_true", help="use TLS, trusting the public authorities"),
        add("--tls-ca", metavar="FILE", help="use TLS, trusting this authority"),
        add("--client-cert", metavar="FILE", help="the certificate to show"),
        add("--client-key", metavar="FILE", help="its private key"),
        add("--insecure", action="store_true", help="go without TLS beyond this machine"),
    ]
    default_from_environment(options)


def credentials(args: argparse.Namespace) -> Credentials:
    from invevolve_services.rpc.access import Credentials

    files = args.tls_ca, args.client_cert, args.client_key
    return Credentials(*files, secret(args, "token"), args.tls, args.insecure)


def add_client_arguments(
    parser: argparse.ArgumentParser, needs_cohort: bool = True, takes_reason: bool = False
) -> None:
    parser.add_argument("--cohort", required=needs_cohort, metavar="NAME")
    if takes_reason:
        parser.add_argument("--reason", default="", metavar="TEXT", help="for the audit log")
    parser.add_argument("--json", action="store_true", help="print one JSON document")
    add_server_arguments(parser)


def add_server_arguments(parser: argparse.ArgumentParser) -> None:
    server = parser.add_argument(
        "--server",
        default=f"127.0.0.1:{DEFAULT_PORT}",
        metavar="HOST:PORT",
        help=f"the scheduler (default: 127.0.0.1:{DEFAULT_PORT})",
    )
    patience = parser.add_argument(
        "--server-wait",
        type=float,
        default=10,
        metavar="N",
        help="seconds to keep trying a scheduler that is down or busy (default: 10)",
    )
    default_from_environment([server, patience])
    add_credential_arguments(parser)


def connect(args: argparse.Namespace) -> Client:
    require_extra()
    from invevolve_services.client import Client

    return Client(args.server, credentials(args), args.server_wait)

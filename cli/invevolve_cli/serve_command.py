"""`invevolve serve`: one service, or all four on one port."""

from __future__ import annotations

import argparse
import os
import re
import secrets
import tempfile
from contextlib import ExitStack, closing
from typing import TYPE_CHECKING

from invevolve.errors import InputError
from invevolve_cli import model_options, service_options
from invevolve_cli.options import DAY, Commands, Numbers, add_numbers

if TYPE_CHECKING:
    from invevolve.search.proposals import Proposer
    from invevolve_services.process import Web
    from invevolve_services.rpc.access import Access, Credentials
    from invevolve_services.rpc.server import Service
    from invevolve_services.scheduler.service import Scheduler

_PEERS = ("generator", "sandbox", "certifier")
# So that the four can be started one by one on a laptop, each has ports of its own.
_PORT_OFFSETS = {peer: offset for offset, peer in enumerate(_PEERS, 1)}
_METRICS_PORT = 9464
_LEVELS = ("debug", "info", "warning", "error")
_NUMBERS: Numbers = {
    "--port": (int, 0, 65535, "for gRPC; 0 picks one (default: 50051 to 50054, by service)"),
    "--metrics-port": (int, 0, 65535, "for Prometheus (default: 9464 to 9467, by service)"),
    "--health-port": (int, 0, 65535, "for gRPC health alone, without TLS"),
    "--http-port": (int, 0, 65535, "for the console and the HTTP API (default: none)"),
    "--slots": (int, 1, 256, "calls run at once (default: generator 8, the others 2)"),
    "--queue-size": (int, 0, 1024, "calls that may wait in each queue", 64),
    "--drain-seconds": (float, 0, DAY, "time to finish work after SIGTERM", 25),
    "--epoch-slots": (int, 1, 64, "epochs that each scheduler runs at once", 1),
    "--max-attempts": (int, 1, 100, "attempts before an epoch fails", 3),
    "--lease-seconds": (float, 1, DAY, "silence after which a scheduler counts as lost", 20),
    "--peer-wait": (float, 0, DAY, "seconds to wait for a service that is down or busy", 120),
}


def register(commands: Commands) -> None:
    parser = commands.add_parser(
        "serve",
        help="run the services that evolve cohorts continuously",
        epilog="Each --some-option can also be set as INVEVOLVE_SOME_OPTION.",
    )
    add = parser.add_argument
    add("service", nargs="?", choices=(*_PEERS, "scheduler"), help="default: all four")
    add("--host", default="127.0.0.1", help="the address to listen on (default: 127.0.0.1)")
    add_numbers(parser, _NUMBERS)
    for peer in _PEERS:
        add(f"--{peer}-address", metavar="HOST:PORT", help=f"where the {peer}'s replicas are")
    add("--http-url", metavar="URL", help="the console's address, as its users type it")
    add("--webhooks-file", metavar="FILE", help="a webhook a line (or set INVEVOLVE_WEBHOOKS)")
    add("--no-migrate", action="store_true", help="leave the tables to `invevolve migrate`")
    add("--log-level", choices=_LEVELS, default="info", help="default: info")
    service_options.add_database_arguments(parser)
    add = parser.add_argument_group("letting callers in").add_argument
    add("--tls-cert", metavar="FILE", help="this server's certificate")
    add("--tls-key", metavar="FILE", help="its private key")
    add("--tls-client-ca", metavar="FILE", help="require a certificate from this authority")
    for role in ("read", "write", "scoped"):
        variable = f"INVEVOLVE_{role.upper()}_TOKEN"
        add(f"--{role}-token-file", metavar="FILE", help=f"a token a line (or set {variable})")
    service_options.add_credential_arguments(parser)
    model_options.add_arguments(parser)
    add = parser.add_argument
    add("--llm-api-key-file", metavar="FILE", help=f"in place of {model_options.KEY_VARIABLE}")
    service_options.default_from_environment(parser._actions)
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> None:
    service_options.require_extra()
    from invevolve_services import logs, process

    if args.log_level not in _LEVELS:
        raise InputError(f"the log level must be one of {', '.join(_LEVELS)}")
    logs.log_as_json(args.service or "all", args.log_level)
    access, web, private_socket = _access(args), _web(args), None
    with ExitStack() as stack:
        if args.service:
            credentials = service_options.credentials(args)
        else:
            private_socket = stack.enter_context(tempfile.TemporaryDirectory()) + "/services"
            access, credentials = _wire_together(args, access, private_socket)
        wanted = [args.service] if args.service else [*_PEERS, "scheduler"]
        peers = [_peer(name, args, credentials, stack) for name in wanted if name in _PEERS]
        scheduler = _scheduler(args, credentials) if "scheduler" in wanted else None
        offset = _PORT_OFFSETS.get(args.service, 0)
        port = service_options.DEFAULT_PORT + offset if args.port is None else args.port
        metrics_port = _METRICS_PORT + offset if args.metrics_port is None else args.metrics_port
        ports = port, metrics_port, args.health_port, private_socket
        process.serve(
            peers, scheduler, process.Ports(args.host, *ports), access, args.drain_seconds, web
        )


def _access(args: argparse.Namespace) -> Access:
    from invevolve_services.rpc.access import Access

    access = Access(args.tls_cert, args.tls_key, args.tls_client_ca, insecure=args.insecure)
    for role in ("read", "write", "scoped"):
        if text := service_options.secret(args, f"{role}_token"):
            source = getattr(args, f"{role}_token_file") or f"INVEVOLVE_{role.upper()}_TOKEN"
            access = access.with_tokens(role, text, source)
    access.check(args.host)
    return access


def _web(args: argparse.Namespace) -> Web:
    from invevolve_services.process import Web
    from invevolve_services.webhooks.hooks import read_hooks

    if args.service in _PEERS:
        if args.http_port is not None and "INVEVOLVE_HTTP_PORT" not in os.environ:
            raise InputError("--http-port is for the scheduler")
        return Web()
    if args.http_url and not re.fullmatch(r"https?://[\w.:\[\]-]+(/[\w./~-]*)?", args.http_url):
        raise InputError("--http-url must look like https://orders.example.com")
    source = args.webhooks_file or "INVEVOLVE_WEBHOOKS"
    hooks = read_hooks(service_options.secret(args, "webhooks"), source, args.insecure)
    return Web(args.http_port, args.http_url or "", hooks)


def _wire_together(
    args: argparse.Namespace, access: Access, private_socket: str
) -> tuple[Access, Credentials]:
    """In one process the services call each other on a socket, with a token of their own."""
    from invevolve_services.rpc.access import Credentials

    for peer in _PEERS:
        if getattr(args, f"{peer}_address"):
            raise InputError(f"--{peer}-address is for one service, as in `serve scheduler`")
        setattr(args, f"{peer}_address", f"unix:{private_socket}")
    token = secrets.token_hex(32)
    if access.tokens:
        access = access.with_tokens("write", f"scheduler {token}", "the private token")
    return access, Credentials(token=token)


def _peer(
    name: str, args: argparse.Namespace, credentials: Credentials, stack: ExitStack
) -> Service:
    sizes = {"depth": args.queue_size, **({"slots": args.slots} if args.slots else {})}
    if name == "certifier":
        from invevolve_services.certifier import Certifier

        return Certifier(**sizes)
    if name == "sandbox":
        from invevolve_services.sandbox.service import Sandbox

        sandbox = Sandbox(model_options.sandbox_limits(args), args.allow_unisolated, **sizes)
        return stack.enter_context(closing(sandbox))
    from invevolve.search.proposers.builtin import BuiltinProposer
    from invevolve_services.generator import Generator

    model_options.check_combination(args)
    if args.llm_url is None:
        return Generator(BuiltinProposer(), "builtin", **sizes)
    kind = "agent" if args.agent else "model"
    return Generator(model_proposer(args, credentials, stack), kind, **sizes)


def model_proposer(
    args: argparse.Namespace, credentials: Credentials, stack: ExitStack
) -> Proposer:
    from invevolve.llm.relay import Relay
    from invevolve.search.proposers.builtin import BuiltinProposer
    from invevolve_services.generator import CheckedOnFirstUse
    from invevolve_services.rpc.replicas import Replicas
    from invevolve_services.sandbox.shell import RemoteShell
    from invevolve_services.v1.sandbox_pb2_grpc import SandboxServiceStub

    if args.llm_api_key_file:
        os.environ[model_options.KEY_VARIABLE] = service_options.secret(args, "llm_api_key")
    client = stack.enter_context(model_options.chat_client(args))

    def shell() -> RemoteShell:
        address = _address(args, "sandbox")
        return RemoteShell(Replicas(address, SandboxServiceStub, credentials, args.peer_wait))

    proposer = model_options.model_proposer(args, client, args.data_dir, shell)
    return Relay(
        BuiltinProposer(), args.builtin_rounds or 0, CheckedOnFirstUse(client.check, proposer)
    )


def _scheduler(args: argparse.Namespace, credentials: Credentials) -> Scheduler:
    from invevolve_services.scheduler.config import SchedulerConfig
    from invevolve_services.scheduler.service import Scheduler

    generator, sandbox, certifier = (_address(args, peer) for peer in _PEERS)
    config = SchedulerConfig(
        database_url=service_options.database_url(args),
        generator=generator,
        sandbox=sandbox,
        certifier=certifier,
        data_dir=args.data_dir,
        credentials=credentials,
        epoch_slots=args.epoch_slots,
        max_attempts=args.max_attempts,
        lease=args.lease_seconds,
        peer_wait=args.peer_wait,
        migrate=not args.no_migrate,
        log_level=args.log_level,
    )
    return Scheduler(config, args.queue_size)


def _address(args: argparse.Namespace, peer: str) -> str:
    default = f"127.0.0.1:{service_options.DEFAULT_PORT + _PORT_OFFSETS[peer]}"
    return getattr(args, f"{peer}_address") or default

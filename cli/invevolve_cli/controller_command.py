"""`invevolve controller`: keep InventoryCohort resources and the scheduler in step."""

from __future__ import annotations

import argparse
from importlib.util import find_spec

from invevolve.errors import InputError, how_to_install
from invevolve.spellings import names
from invevolve_cli import service_options
from invevolve_cli.options import DAY, Commands, Numbers, add_numbers

_NUMBERS: Numbers = {
    "--poll-seconds": (float, 0.1, DAY, "between looks at each cohort", 15),
    "--pull-slots": (int, 1, 64, "sources that are read at once", 2),
    "--pull-seconds": (float, 1, DAY, "the longest that reading one source may take", 1800),
    "--metrics-port": (int, 1, 65535, "for Prometheus"),
    "--health-port": (int, 1, 65535, "for /healthz"),
}


def register(commands: Commands) -> None:
    parser = commands.add_parser("controller", help="reconcile InventoryCohort resources")
    add = parser.add_argument
    add("--namespaces", type=names, required=True, metavar="A,B", help="those to watch")
    add(
        "--sources",
        type=names,
        default=(),
        metavar="A,B",
        help="kinds of source that a resource may name, such as postgresql,s3 (default: none)",
    )
    add("--kubeconfig", metavar="FILE", help="default: the pod's service account")
    add("--install-definition", action="store_true", help="install or upgrade it at the start")
    text = "in each namespace, the RoleBinding to keep until its cohorts' data is deleted"
    add("--role-binding", metavar="NAME", help=text)
    add("--host", default="127.0.0.1", help="the address to listen on (default: 127.0.0.1)")
    add_numbers(parser, _NUMBERS)
    add("--log-level", choices=("debug", "info", "warning", "error"), default="info")
    service_options.add_server_arguments(parser)
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> None:
    if not all(map(find_spec, ("kubernetes", "cronsim"))):
        raise InputError(f"the controller is not installed: {how_to_install('controller')}")
    if not args.namespaces:
        raise InputError("--namespaces names none")
    with service_options.connect(args) as scheduler:
        from invevolve_services import logs, process
        from invevolve_services.controller import watching
        from invevolve_services.controller.cluster import Cluster
        from invevolve_services.controller.pulls import Pulls
        from invevolve_services.controller.reconciler import Controller

        cluster = Cluster(args.kubeconfig)
        if args.install_definition:
            cluster.install_definition()
        logs.log_as_json("controller", args.log_level)
        # The metrics answer on any path, which is all that a probe asks.
        for port in filter(None, (args.metrics_port, args.health_port)):
            process.export_metrics(args.host, port)
        pulls = Pulls(args.pull_slots, args.pull_seconds)
        controller = Controller(cluster, scheduler, pulls, args.sources)
        watching.run(controller, args.namespaces, args.poll_seconds, args.role_binding)

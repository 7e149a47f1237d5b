"""`invevolve migrate`: bring the scheduler's tables up to date."""

import argparse
from contextlib import closing

from invevolve_cli import service_options
from invevolve_cli.options import Commands


def register(commands: Commands) -> None:
    parser = commands.add_parser("migrate", help="create or upgrade the scheduler's tables")
    service_options.add_database_arguments(parser)
    parser.add_argument(
        "--database-wait",
        type=float,
        default=60,
        metavar="N",
        help="seconds to wait for a database that is still starting (default: 60)",
    )
    service_options.default_from_environment(parser._actions)
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> None:
    service_options.require_extra()
    from invevolve_services.logs import log_as_json
    from invevolve_services.store.database import Database, patiently

    log_as_json("migrate", "info")
    with closing(Database(service_options.database_url(args))) as database:
        print(f"The tables are at revision {patiently(database.migrate, args.database_wait)}.")

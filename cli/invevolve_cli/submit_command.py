"""`invevolve submit` and `configure`: send a cohort's sales or settings to the scheduler."""

from __future__ import annotations

import argparse
from collections.abc import Iterator
from typing import Any

from invevolve.spellings import names
from invevolve_cli import service_options, terminal
from invevolve_cli.options import Commands
from invevolve_services.wire.plain import plain

_KEPT = "An option that is left out keeps the cohort's stored value, or else takes its default."


def register(commands: Commands) -> None:
    submit = commands.add_parser("submit", help="store sales and queue an epoch", epilog=_KEPT)
    submit.add_sales()
    submit.add_options("SalesOptions")
    submit.add_argument(
        "--no-epoch",
        dest="epoch",
        action="store_false",
        help="leave the next epoch to the cadence, as for a daily feed",
    )
    submit.add_argument("--force", action="store_true", help="overrule the feed checks")
    configure = commands.add_parser("configure", help="change a cohort's settings", epilog=_KEPT)
    configure.add_argument("--epoch", action="store_true", help="also queue an epoch")
    configure.add_options("StockOptions", "mapping")
    configure.set_defaults(sales=None, force=False)
    for parser in (submit, configure):
        service_options.add_client_arguments(parser, takes_reason=True)
        parser.add_argument(
            "--reset",
            type=names,
            default=(),
            metavar="A,B",
            help="settings to return to their defaults, such as max-order",
        )
        parser.add_argument("--wait", action="store_true", help="wait until the epoch has ended")
        parser.add_options("CohortOptions")
        parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> None:
    from invevolve.options import CohortOptions, ReadOptions

    settings = {name: getattr(args, name) for name in CohortOptions.model_fields}
    with service_options.connect(args) as client:
        options, sales = ReadOptions.among(vars(args)), None
        if args.sales is not None:
            from invevolve.tables import read_sales

            sales = read_sales(args.sales, options, client.mapping(args.cohort))
        elif args.mapping:
            from invevolve.tables.mapping import Mapping

            settings["mapping"] = Mapping.given(options).text()
        settings |= {"force": args.force, "reason": args.reason}
        settings["reset"] = [name.replace("-", "_") for name in args.reset]
        response = client.submit(args.cohort, sales, start_epoch=args.epoch, **settings)
        summary = {"cohort": args.cohort, **plain(response)}
        summary["warnings"][:0] = sales.warnings if sales else ()
        waits = args.wait and response.epoch_id
        epoch = client.wait(args.cohort, response.epoch_id) if waits else None
    summary["epoch"] = epoch and plain(epoch)
    terminal.show(args, summary, lambda: _lines(summary))
    if epoch and epoch.state == "failed":
        raise RuntimeError(f"epoch {epoch.id}: {terminal.printable(epoch.error)}")


def _lines(summary: dict[str, Any]) -> Iterator[str]:
    stored = "Stored" if summary["changed"] else "Nothing new"
    yield f"{stored}: {summary['cohort']} has {summary['skus']:,} SKUs; today: {summary['today']}."
    if summary["changed"] and summary["submission"]:
        yield f"It is submission {summary['submission']}; `invevolve retract` takes it back."
    if summary["corrections"]:
        yield f"Corrected {summary['corrections']:,} stored sales."
    if epoch := summary["epoch"]:
        outcome = ": ".join(filter(None, (epoch["outcome"].capitalize(), epoch["outcome_reason"])))
        yield terminal.printable(f"Epoch {epoch['id']} {epoch['state']}. {outcome}".rstrip())
    elif summary["epoch_id"]:
        yield f"Epoch {summary['epoch_id']} covers it; follow it with `invevolve status`."

"""`invevolve export`, `import` and `delete`: move a cohort between schedulers, or remove it."""

from __future__ import annotations

import argparse
from pathlib import Path

from invevolve.errors import InputError
from invevolve_cli import service_options, status_command, terminal
from invevolve_cli.options import Commands
from invevolve_services.wire.plain import plain


def register(commands: Commands) -> None:
    export = commands.add_parser("export", help="save a cohort's sales, epochs and records")
    export.add_argument("--out", required=True, type=Path, metavar="FILE", help="a new zip file")
    load = commands.add_parser("import", help="add a cohort from a file that `export` wrote")
    load.add_argument("file", type=Path, metavar="FILE")
    delete = commands.add_parser("delete", help="remove an archived cohort, all but its audit log")
    for parser, run in ((export, run_export), (load, run_import), (delete, run_delete)):
        service_options.add_client_arguments(parser, takes_reason=parser is not export)
        parser.set_defaults(run=run)


def run_export(args: argparse.Namespace) -> None:
    draft = args.out.with_name(f"{args.out.name}.part")
    if args.out.exists():
        raise InputError(f"{args.out} already exists")
    with service_options.connect(args) as client:
        file = client.export_cohort(args.cohort)
    try:
        draft.write_bytes(file)
        draft.replace(args.out)
    except OSError as error:
        raise InputError(f"{args.out}: {error.strerror}") from None
    summary = {"cohort": args.cohort, "file": str(args.out.resolve()), "bytes": len(file)}
    terminal.show(args, summary, lambda: [f"Wrote {args.out}, {len(file):,} bytes."])


def run_import(args: argparse.Namespace) -> None:
    with service_options.connect(args) as client:
        from invevolve_services.limits import MAX_STREAMED_BYTES, MIB

        try:
            if args.file.stat().st_size > MAX_STREAMED_BYTES:
                raise InputError(f"{args.file} is over {MAX_STREAMED_BYTES // MIB:,} MiB")
            file = args.file.read_bytes()
        except OSError as error:
            raise InputError(f"{args.file}: {error.strerror}") from None
        cohort = plain(client.import_cohort(args.cohort, file, reason=args.reason))
    terminal.show(args, {"cohort": cohort}, lambda: [status_command.describe(cohort)])


def run_delete(args: argparse.Namespace) -> None:
    with service_options.connect(args) as client:
        client.delete(args.cohort, reason=args.reason)
    terminal.show(args, {"deleted": args.cohort}, lambda: [f"Deleted {args.cohort}."])

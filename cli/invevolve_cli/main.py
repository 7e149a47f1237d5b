"""Finds the commands, runs one, and turns what goes wrong into an exit code."""

import argparse
import gc
import importlib
import io
import os
import pkgutil
import sys
from collections.abc import Sequence

import invevolve_cli
from invevolve.errors import InputError
from invevolve_cli.options import Parser

_FIRST = ("evolve", "backtest", "order", "plan", "simulate", "inspect", "data")
# Results hold dozens of objects for each SKU and no cycles. At Python's 700, looking for cycles
# takes a fifth of a large order's time.
_OBJECTS_BETWEEN_COLLECTIONS = 50_000


def build_parser() -> argparse.ArgumentParser:
    parser = Parser(
        prog="invevolve",
        description="Evolve, certify and export readable ordering policies from your sales.",
    )
    parser.add_argument("--version", action="store_true", help="show the version and exit")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND")
    found = [module.name for module in pkgutil.iter_modules(invevolve_cli.__path__)]
    for name in dict.fromkeys([*(f"{name}_command" for name in _FIRST), *found]):
        if name.endswith("_command"):
            importlib.import_module(f"invevolve_cli.{name}").register(commands)
    return parser


def main(arguments: Sequence[str] | None = None) -> int:
    """0 on success, 2 on bad input, 1 on any other failure, unless the command returns its own."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    # The linear algebra here is tiny; its idle threads would only spin against the replay's.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    parser = build_parser()
    args = parser.parse_args(arguments)
    if args.version:
        from importlib.metadata import version

        print(f"invevolve {version('invevolve')}")
        return 0
    if args.command is None:
        parser.error("name a command; `invevolve --help` lists them")
    try:
        code = args.run(args)
        sys.stdout.flush()
    except InputError as error:
        print(f"invevolve: error: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("invevolve: interrupted; earlier results are unchanged", file=sys.stderr)
        return 130
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except (OSError, RuntimeError, MemoryError) as error:
        if os.environ.get("INVEVOLVE_DEBUG"):
            raise
        print(f"invevolve: failed: {error or type(error).__name__}", file=sys.stderr)
        return 1
    return code or 0

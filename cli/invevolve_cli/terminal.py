"""Progress on standard error; tables, or one JSON document, on standard output."""

from __future__ import annotations

import argparse
import json
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from invevolve.epoch.settings import Progress


def add_json_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print one JSON document")


def show(
    args: argparse.Namespace, summary: dict[str, Any], lines: Callable[[], Iterable[str]]
) -> None:
    if args.json:
        print(json.dumps(summary, indent=2, allow_nan=False))
        return
    for warning in summary.get("warnings", ()):
        say(f"Warning: {warning}")
    print("\n".join(lines()))


def say(message: str) -> None:
    print(printable(message), file=sys.stderr)


def some_of(names: Sequence[str]) -> str:
    return ", ".join(names) if len(names) <= 3 else f"{names[0]} and {len(names) - 1:,} more"


def printable(text: str) -> str:
    """Users' text cannot move the cursor or recolour the terminal."""
    return text if text.isprintable() else repr(text)[1:-1]


def table(rows: Sequence[Sequence[object]], numbers: Sequence[int] = ()) -> list[str]:
    """Aligned columns; those listed in `numbers` to the right."""
    cells = [[printable(str(cell)) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    layout = "  ".join(f"{{:{'>' if at in numbers else '<'}{w}}}" for at, w in enumerate(widths))
    return [layout.format(*row).rstrip() for row in cells]


@contextmanager
def progress_bar() -> Iterator[Progress]:
    """A bar on a terminal; elsewhere a line for each phase."""
    if not sys.stderr.isatty():
        phases: list[str] = []

        def log(phase: str, done: int, total: int) -> None:
            if phases[-1:] != [phase]:
                phases.append(phase)
                print(f"{phase} ...", file=sys.stderr, flush=True)

        yield log
        return
    from rich import console, progress

    columns = (
        *progress.Progress.get_default_columns()[:2],
        progress.MofNCompleteColumn(),
        progress.TimeElapsedColumn(),
    )
    with progress.Progress(*columns, console=console.Console(stderr=True), transient=True) as bar:
        task = bar.add_task("Starting", total=None)
        yield lambda phase, done, total: bar.update(
            task, description=phase, completed=done, total=total
        )

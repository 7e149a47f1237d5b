"""The SALES argument and the reading options that every command with a table shares."""

import argparse
import os
from collections.abc import Callable
from dataclasses import fields
from typing import TYPE_CHECKING

from invevolve_services.sources import RemoteTable, is_url

if TYPE_CHECKING:
    from invevolve.cohort.history import SalesHistory
    from invevolve.tables import ReadOptions

_GROUP = ("reading tables", "Needed only when a message asks.")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "sales",
        type=source,
        metavar="SALES",
        help="sales table: CSV, TSV, Excel, Parquet or JSON Lines. Any table may be a URL, such "
        "as s3://bucket/sales.csv or 'postgresql://host/db#SELECT ...'",
    )
    add = parser.add_argument_group(*_GROUP).add_argument
    add(
        "--items",
        type=source,
        metavar="FILE",
        help="table with each SKU's costs, supply terms or cohort",
    )
    add(
        "--in-stock",
        type=source,
        metavar="FILE",
        help="in-stock flags by SKU and date, long or wide",
    )
    add(
        "--forecast",
        type=source,
        metavar="FILE",
        help="your own forecasts: sku, made_on, date, forecast",
    )
    add(
        "--period",
        choices=("day", "week", "month"),
        help="what one date stands for; daily sales are added up to weeks or months",
    )
    add(
        "--holding-rate",
        type=share,
        metavar="RATE",
        help="yearly holding cost as a share of unit_cost, such as 0.25 or 25%%",
    )
    for role in ("date", "sku", "demand", "store"):
        add(f"--{role}-column", metavar="NAME", help=f"the column that holds the {role}")
    for flag, text in (
        ("--item-columns", "in a table with a column per SKU, the columns that are SKUs"),
        ("--feature-columns", "in a table with a column per SKU, columns that are features"),
    ):
        add(flag, type=names, default=(), metavar="A,B", help=text)
    _add_shared(add)
    add("--sheet", metavar="NAME", help="the sheet of a workbook that holds the sales")
    add(
        "--repeats",
        choices=("sum", "last", "once"),
        help="rows of one SKU and day: add them up, keep the last, or count equal ones once",
    )
    add("--sales-sign", choices=("positive", "negative"), help="negative for goods issues")
    add("--last-day", choices=("whole", "partial"), help="partial leaves the last sales out")
    add(
        "--returns",
        choices=("net", "ignore"),
        default="net",
        help="subtract negative quantities from the same day's sales, or not (default: net)",
    )


def add_stock_arguments(parser: argparse.ArgumentParser) -> None:
    """For a command that reads stock but no sales."""
    _add_shared(parser.add_argument_group(*_GROUP).add_argument)


def _add_shared(add: Callable[..., object]) -> None:
    add(
        "--ignore-columns",
        type=names,
        default=(),
        metavar="A,B",
        help="columns to leave out, as Note or stock.Note; without store, stores add up",
    )
    add(
        "--column",
        action="append",
        default=[],
        metavar="TABLE.ROLE=NAME",
        help="the column of any role, such as stock.on_hand=Bestand or items.lead_time=WBZ",
    )
    add("--date-order", choices=("dmy", "mdy", "ymd"), help="how to read 01/02/03")
    add("--decimal", choices=(".", ","), metavar="MARK", help="the decimal mark, '.' or ','")
    add("--encoding", metavar="NAME", help="text encoding, such as cp1251 or gbk")


def read_options(args: argparse.Namespace) -> "ReadOptions":
    from invevolve.tables import ReadOptions

    given = {f.name: getattr(args, f.name) for f in fields(ReadOptions) if hasattr(args, f.name)}
    given["column"] = tuple(args.column)
    return ReadOptions(**given)


def read(args: argparse.Namespace) -> "SalesHistory":
    from invevolve.tables import read_sales

    return read_sales(args.sales, read_options(args))


def source(text: str) -> "str | RemoteTable":
    """The type of every argument that names a table. `env:NAME` keeps a password out of `ps`."""
    if text.startswith("env:"):
        name = text.removeprefix("env:")
        if not (text := os.environ.get(name, "")):
            raise argparse.ArgumentTypeError(f"the environment variable {name} is not set")
    return RemoteTable(text) if is_url(text) else text


def names(text: str) -> tuple[str, ...]:
    return tuple(name.strip() for name in text.split(",") if name.strip())


def share(text: str) -> float:
    return float(text[:-1]) / 100 if text.endswith("%") else float(text)

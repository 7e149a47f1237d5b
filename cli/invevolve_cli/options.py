"""The models of `invevolve.options` as arguments. They parse the text and supply the defaults."""

from __future__ import annotations

import argparse
import os
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING, Any, TypeAlias, get_args

from invevolve import spellings
from invevolve_services.sources import RemoteTable, is_url

if TYPE_CHECKING:
    from invevolve.options import Options

DAY = 86_400
Numbers = dict[str, tuple[Any, ...]]
"""Each flag's type, least and most value, meaning, and default if it has one."""


class Parser(argparse.ArgumentParser):
    """Adds a model's options only when its command is chosen, which keeps `--help` quick."""

    def __init__(self, **given: Any) -> None:
        super().__init__(**given)
        self.later: list[Callable[[], None]] = []

    def add_options(self, model: str, *only: str) -> None:
        self.later.append(partial(self._add, model, only))

    def add_sales(self) -> None:
        self.add_argument(
            "sales",
            type=source,
            metavar="SALES",
            help="sales table: CSV, TSV, Excel, Parquet or JSON Lines. Any table may be a URL, "
            "such as s3://bucket/sales.csv or 'postgresql://host/db#SELECT ...'",
        )

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        while self.later:
            self.later.pop(0)()
        return super().parse_known_args(args, namespace)

    def _add(self, model_name: str, only: Sequence[str]) -> None:
        from invevolve import options

        bases = getattr(options, model_name).__mro__
        for group in (each for each in vars(options).values() if each in bases):
            declared = [n for n in vars(group).get("__annotations__", ()) if n in only or not only]
            if issubclass(group, options.Options) and declared:
                title, _, text = (group.__doc__ or "").partition(".")
                add = self.add_argument_group(title.lower(), text.strip() or None).add_argument
                for name in declared:
                    add(f"--{name.replace('_', '-')}", **_argument(group, name))


def _argument(model: type[Options], name: str) -> dict[str, Any]:
    field, kind = model.model_fields[name], model.kind_of(name)
    default = f" (default: {field.default})" if field.default and not field.is_required() else ""
    found = {"help": f"{field.description}{default}".replace("%", "%%"), "default": None}
    if field.annotation is bool:
        return found | {"action": "store_true"}
    parts = (part for each in get_args(field.annotation) for part in (each, *get_args(each)))
    choices = "|".join(part for part in parts if isinstance(part, str))
    return found | {
        "metavar": kind.metavar if kind else choices or "NAME",
        "required": field.is_required(),
        "action": "append" if kind is spellings.ASSIGNMENTS else "store",
        "type": source if kind is spellings.TABLE else None,
    }


def spelled(read: Callable[[str], Any]) -> Callable[[str], Any]:
    """One of `spellings` as the type of an argument that no model declares."""

    def parse(text: str) -> Any:
        try:
            return read(text)
        except ValueError as error:
            raise argparse.ArgumentTypeError(f"{error}, not {text!r}") from None

    return parse


def add_numbers(parser: argparse._ActionsContainer, numbers: Numbers) -> None:
    def within(kind: type, low: float, high: float, text: str) -> Any:
        with suppress(ValueError):
            if low <= (value := kind(text)) <= high:
                return value
        noun = "a whole number" if kind is int else "a number"
        raise ValueError(f"must be {noun} from {low:g} to {high:g}")

    for flag, (kind, low, high, meaning, *default) in numbers.items():
        parser.add_argument(
            flag,
            type=spelled(partial(within, kind, low, high)),
            default=next(iter(default), None),
            metavar="N",
            help=meaning + " (default: %(default)s)" * len(default),
        )


def source(text: str) -> str | RemoteTable:
    """The type of every argument that names a table. `env:NAME` keeps a password out of `ps`."""
    if text.startswith("env:"):
        name = text.removeprefix("env:")
        if not (text := os.environ.get(name, "")):
            raise argparse.ArgumentTypeError(f"the environment variable {name} is not set")
    return RemoteTable(text) if is_url(text) else text


Commands: TypeAlias = "argparse._SubParsersAction[Parser]"

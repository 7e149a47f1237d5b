"""The options that `invevolve.options` declares, as command-line arguments."""

from __future__ import annotations

import argparse
from typing import TYPE_CHECKING, Any

from invevolve import options
from invevolve_cli import table_options

if TYPE_CHECKING:
    from invevolve.cohort import Cohort
    from invevolve.deployment.library import Library
    from invevolve.epoch.settings import Settings

_WEEKDAYS = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")
_TITLES: dict[options.Group, tuple[str, str | None]] = {
    "terms": ("costs and terms", "A column of the same name overrides each."),
    "inputs": ("plans and seed", None),
    "search": ("search and gate", None),
    "schedule": ("schedule", None),
}


def _weekdays(text: str) -> tuple[int, ...]:
    try:
        return tuple(_WEEKDAYS.index(name[:3].lower()) for name in table_options.names(text))
    except ValueError:
        raise argparse.ArgumentTypeError(f"write weekdays as in mon,thu, not {text!r}") from None


def _margin(text: str) -> str | float:
    return text if text.isalpha() else table_options.share(text)


_PARSERS: dict[options.Kind, Any] = {
    "whole": int,
    "number": float,
    "share": table_options.share,
    "text": str,
    "names": table_options.names,
    "weekdays": _weekdays,
    "margin": _margin,
}


def add_arguments(parser: argparse.ArgumentParser, *groups: options.Group) -> None:
    for group in groups:
        add = parser.add_argument_group(*_TITLES[group]).add_argument
        for option in options.GROUPS[group]:
            shown = f" (default: {option.default})" if option.default else ""
            text = (option.help + shown).replace("%", "%%")
            if option.kind == "flag":
                add(option.flag, action="store_true", help=text)
                continue
            add(
                option.flag,
                type=_PARSERS[option.kind],
                default=option.default,
                choices=option.choices or None,
                metavar=option.metavar,
                help=text,
            )


def given(args: argparse.Namespace, *groups: options.Group) -> dict[str, Any]:
    """Each option of these groups, with None for one that has no value."""
    return {name: getattr(args, name) for name in options.names(*groups)}


def read_cohort(args: argparse.Namespace) -> Cohort:
    from invevolve.jobs import build_cohort

    return build_cohort(table_options.read(args), vars(args))


def library(args: argparse.Namespace) -> Library | None:
    from invevolve.deployment.library import Library

    return Library.open(args.library) if args.library else None


def settings(args: argparse.Namespace) -> Settings:
    from invevolve.epoch.reference import with_reference_text
    from invevolve.epoch.settings import Settings

    return Settings.from_options(with_reference_text(vars(args)))

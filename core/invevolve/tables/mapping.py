"""How tables were read, as TOML that a person can edit and that reads the next ones alike."""

import json
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Self

from pydantic import BaseModel, ConfigDict, ValidationError

from invevolve.errors import InputError
from invevolve.options import Period, ReadOptions
from invevolve.tables import limits
from invevolve.tables.named_columns import ROLES

FORMAT = 1
OPEN = "?"
"""Stands for what nobody has said, and is judged anew in each table."""
KEPT_OPTIONS = (
    *("sheet", "encoding", "date_order", "decimal", "time_zone", "period"),
    *("repeats", "sales_sign", "returns"),
)
_PREFACE = (
    f'# How InvEvolve reads these tables. Change a meaning on the right; "{OPEN}" says nothing.'
)


class Reading(BaseModel):
    """One table's: each column's role and unit, and by column the meaning of each word.

    `dates` is what one date stands for.
    """

    model_config = ConfigDict(extra="forbid", defer_build=True)

    dates: Period | None = None
    options: dict[str, str] = {}
    columns: dict[str, str] = {}
    units: dict[str, str] = {}
    words: dict[str, dict[str, str]] = {}

    def under(self, newer: "Reading") -> "Reading":
        """The newer one's layout. What it leaves open, or has not met, keeps its meaning."""
        columns = {name: _said(self.columns, name, role) for name, role in newer.columns.items()}
        words = dict(self.words)
        for name, said in newer.words.items():
            known = words.get(name, {})
            words[name] = known | {word: _said(known, word, its) for word, its in said.items()}
        changes = {"columns": columns or self.columns, "words": words}
        return newer.model_copy(update=changes) if columns else self.model_copy(update=changes)


class Mapping(dict[str, Reading]):
    """By kind of table.

    >>> Mapping.parse('[stock.columns]\\nLager = "on_hand"')["stock"].columns
    {'Lager': 'on_hand'}
    """

    @classmethod
    def parse(cls, text: str, source: str = "mapping") -> Self:
        limits.check_limit(source, len(text), limits.MAX_MAPPING_BYTES, "characters")
        try:
            tables = tomllib.loads(text)
        except (tomllib.TOMLDecodeError, RecursionError) as error:
            raise InputError(f"{source}: not a mapping in TOML: {error}") from None
        if (found := tables.pop("format", FORMAT)) != FORMAT:
            raise InputError(f"{source} has format {found!r:.20}; this version reads {FORMAT}")
        return cls({kind: _reading(source, kind, said) for kind, said in tables.items()})

    @classmethod
    def given(cls, options: ReadOptions, kept: str = "") -> Self:
        """The file that the options name, over the text that a folder or a cohort has kept."""
        if (source := options.mapping) is None:
            return cls.parse(kept)
        try:
            with Path(source).open(encoding="utf-8-sig") as file:
                text = file.read(limits.MAX_MAPPING_BYTES + 1)
        except (OSError, UnicodeError, TypeError) as error:
            raise InputError(f"{source}: cannot be read as a mapping: {error}") from None
        return cls(cls.parse(kept) | cls.parse(text, str(source)))

    def under(self, newer: "Mapping") -> "Mapping":
        return Mapping(self | {k: self.get(k, Reading()).under(new) for k, new in newer.items()})

    def as_json(self) -> dict[str, Any]:
        return {kind: reading.model_dump(exclude_defaults=True) for kind, reading in self.items()}

    def text(self) -> str:
        lines = [_PREFACE, *_toml({"format": FORMAT, **self.as_json()})]
        return "\n".join(lines) + "\n" if self else ""


def _said(known: dict[str, str], name: str, meaning: str) -> str:
    return known.get(name, OPEN) if meaning == OPEN else meaning


def _reading(source: str, kind: str, said: Any) -> Reading:
    if kind not in ROLES:
        raise InputError(f"{source}: {kind!r:.60} is none of the tables {', '.join(ROLES)}")
    try:
        reading = Reading.model_validate(said)
        if unknown := reading.options.keys() - set(KEPT_OPTIONS):
            raise InputError(f"{min(unknown)!r:.60} is none of {', '.join(KEPT_OPTIONS)}")
        ReadOptions.among(reading.options)
    except ValidationError as error:
        place, cause = (error.errors()[0][part] for part in ("loc", "msg"))
        raise InputError(f"{source}: {'.'.join(map(str, (kind, *place))):.99}: {cause}") from None
    except InputError as error:
        raise InputError(f"{source}: {kind}.options: {error}") from None
    return reading


def _toml(values: dict[str, Any], *path: str) -> Iterator[str]:
    if plain := {key: value for key, value in values.items() if not isinstance(value, dict)}:
        yield from [f"\n[{'.'.join(map(_key, path))}]"] if path else []
        yield from (f"{_key(key)} = {_quoted(value)}" for key, value in plain.items())
    for key in (key for key in values if key not in plain):
        yield from _toml(values[key], *path, key)


def _key(name: str) -> str:
    return name if name.isascii() and name.isidentifier() else _quoted(name)


def _quoted(value: Any) -> str:
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")

"""A policy's text as it is put together: sentences, lines of code and ranges."""

import textwrap
from typing import Any

from invevolve.policy.baselines import SIGNATURE

# Chosen on the benchmarks' development periods. Any other preset is its range's middle.
_PRESETS = {
    "softness": 2.0,
    "delay_cover": 0.35,
    "pace": 1.1,
    "slack": 0.3,
    "stock_share": 0.55,
    "age_weight": 0.35,
    "cover": 1.1,
    "margin": -0.15,
    "spare_units": 0.45,
}


class Page:
    def __init__(self) -> None:
        self.sentences: list[str] = []
        self.lines: list[str] = []
        self.tables: dict[str, dict[str, tuple[Any, ...]]] = {"PARAMS": {}, "SHARED_PARAMS": {}}
        self.constants: list[str] = []

    def add(self, sentence: str, *lines: str, **ranges: tuple[object, ...]) -> None:
        """A range with a scale is tuned per SKU; the others are shared."""
        self.sentences += [sentence] if sentence else []
        self.lines += lines
        for name, limits in ranges.items():
            self.tables["PARAMS" if len(limits) == 3 else "SHARED_PARAMS"][name] = limits

    def preset(self) -> None:
        """Turn the shared parameters into named constants."""
        for name, (low, high) in self.tables.pop("SHARED_PARAMS").items():
            self.constants.append(f"{name.upper()} = {_PRESETS.get(name, (low + high) / 2):g}")
            self.lines = [line.replace(f'kwargs["{name}"]', name.upper()) for line in self.lines]

    def text(self, title: str) -> str:
        if self.tables["PARAMS"]:  # a rule in one SKU's units is tuned wholly for that SKU
            self.tables = {"PARAMS": self.tables["PARAMS"] | self.tables["SHARED_PARAMS"]}
        parts = [f'"""{title}\n\n{textwrap.fill(" ".join(self.sentences), 96)}\n"""']
        for table, ranges in self.tables.items():
            rows = "".join(f"    {name!r}: {limits!r},\n" for name, limits in ranges.items())
            parts += [f"{table} = {{\n{rows}}}".replace("'", '"')] if ranges else []
        parts += ["\n".join(self.constants)] if self.constants else []
        body = textwrap.indent("\n".join([*self.lines, "return order"]), "    ")
        return "\n\n".join(parts) + f"\n\n\n{SIGNATURE}\n{body}\n"

"""How an epoch is run, and on what."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, fields
from typing import Any, Self

from invevolve.epoch.library import LibraryEntry
from invevolve.errors import InputError
from invevolve.forecasters.events import public_holidays
from invevolve.forecasters.trees import lightgbm
from invevolve.gate.certifier import LocalCertifier
from invevolve.gate.evidence import Gate
from invevolve.gate.shift_margin import ESTIMATORS
from invevolve.options import OPTIONS
from invevolve.policy.policy import Policy
from invevolve.replay.runner import LocalRunner
from invevolve.seams import Certifier, PolicyRunner, Proposer, Tuner
from invevolve.search.proposers.builtin import BuiltinProposer

MAX_ROUNDS = 10_000
Progress = Callable[[str, int, int], None]
"""Told the phase, the steps done and the steps in all."""


@dataclass(frozen=True)
class Settings:
    """`rounds` is the paper's J. `reference` is a policy's text, or None for the best baseline.

    `shift_margin` names an estimator, or fixes the margin as a share of the reference's cost.
    `seeds` are other cohorts' entries in a library. `hold` says why the sales are no evidence, and
    leaves every SKU on the reference.
    """

    rounds: int = OPTIONS["rounds"].default
    gate: Gate = field(default_factory=Gate)
    reference: str | None = None
    shift_margin: str | float = OPTIONS["shift_margin"].default
    tuner: Tuner = "fast"
    seed: int = 0
    infer_stock_outs: bool = False
    forecaster: str = OPTIONS["forecaster"].default
    holidays: str | None = None
    target_fill_rate: float | None = None
    seeds: tuple[LibraryEntry, ...] = ()
    hold: str = ""

    @classmethod
    def from_options(cls, options: Mapping[str, Any]) -> Self:
        """Options that are missing, None or empty take their defaults. Others' are passed over."""
        given = {k: v for k, v in options.items() if k in OPTIONS and v is not None and v != ""}

        def fields_of(kind: type) -> dict[str, Any]:
            return {f.name: given[f.name] for f in fields(kind) if f.name in given}

        if given.get("target_fill_rate") and "lost_sale_cost" in given:
            raise InputError("give a lost-sale cost or a target fill rate, not both")
        with suppress(KeyError, ValueError):
            given["shift_margin"] = float(given["shift_margin"])
        given["gate"] = Gate(given.get("gate", Gate.name), **fields_of(Gate))
        return cls(**fields_of(cls))

    def __post_init__(self) -> None:
        if not 0 <= self.rounds <= MAX_ROUNDS:
            raise InputError(f"rounds must be between 0 and {MAX_ROUNDS:,}, not {self.rounds}")
        if not 0 <= self.seed < 2**63:
            raise InputError(f"the seed must be a whole number from 0, not {self.seed}")
        for name in ("tuner", "forecaster"):
            if (value := getattr(self, name)) not in (choices := OPTIONS[name].choices):
                raise InputError(f"the {name} must be {' or '.join(choices)}, not {value!r}")
        margin = self.shift_margin
        if not (margin in ESTIMATORS if isinstance(margin, str) else 0 <= margin <= 1):
            raise InputError(
                f"the shift margin must be {', '.join(ESTIMATORS)} or a share between 0 and 1, "
                f"not {margin!r}"
            )
        if self.target_fill_rate and not 0.5 <= self.target_fill_rate < 1:
            raise InputError(
                f"the target fill rate must be from 50% to under 100%, "
                f"not {self.target_fill_rate:.1%}"
            )
        if self.holidays:
            public_holidays(self.holidays, range(0))
        if self.forecaster == "boosted":
            lightgbm()
        if self.reference is not None:
            Policy.parse(self.reference)


@dataclass(frozen=True)
class Seams:
    """Everything runs in this process unless told otherwise."""

    proposer: Proposer = field(default_factory=BuiltinProposer)
    runner: PolicyRunner = field(default_factory=LocalRunner)
    certifier: Certifier = field(default_factory=LocalCertifier)


def no_progress(phase: str, done: int, total: int) -> None:
    pass

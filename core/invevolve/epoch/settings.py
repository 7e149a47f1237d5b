"""How an epoch is run, and on what."""

from collections.abc import Callable
from dataclasses import dataclass, field

from invevolve.certification.certifier import LocalCertifier
from invevolve.certification.evidence import Gate
from invevolve.certification.shift_margin import ESTIMATORS
from invevolve.errors import InputError
from invevolve.policy.policy import Policy
from invevolve.proposers.builtin import BuiltinProposer
from invevolve.runner import LocalRunner
from invevolve.seams import Certifier, PolicyRunner, Proposer, Tuner

MAX_ROUNDS = 10_000
Progress = Callable[[str, int, int], None]
"""Told the phase, the steps done and the steps in all."""


@dataclass(frozen=True)
class Settings:
    """`rounds` is the paper's J. `reference` is a policy's text, or None for the best baseline.

    `shift_margin` names an estimator, or fixes the margin as a share of the reference's cost.
    """

    rounds: int = 60
    gate: Gate = field(default_factory=Gate)
    reference: str | None = None
    shift_margin: str | float = "max"
    tuner: Tuner = "fast"
    seed: int = 0
    infer_stock_outs: bool = False

    def __post_init__(self) -> None:
        if not 0 <= self.rounds <= MAX_ROUNDS:
            raise InputError(f"rounds must be between 0 and {MAX_ROUNDS:,}, not {self.rounds}")
        if not 0 <= self.seed < 2**63:
            raise InputError(f"the seed must be a whole number from 0, not {self.seed}")
        if self.tuner not in ("fast", "optuna"):
            raise InputError(f"the tuner must be fast or optuna, not {self.tuner!r}")
        margin = self.shift_margin
        if not (margin in ESTIMATORS if isinstance(margin, str) else 0 <= margin <= 1):
            raise InputError(
                f"the shift margin must be {', '.join(ESTIMATORS)} or a share between 0 and 1, "
                f"not {margin!r}"
            )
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

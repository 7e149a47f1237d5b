"""What an epoch runs on, and the checks of its options that need more than their text."""

from collections.abc import Callable
from dataclasses import dataclass, field

from invevolve.errors import InputError, PolicyError
from invevolve.forecasters.choices import ASKED_FOR, FORECASTERS
from invevolve.forecasters.events import public_holidays
from invevolve.gate.certifier import LocalCertifier
from invevolve.gate.evidence import Certifier
from invevolve.options import SearchOptions, is_policy_text
from invevolve.policy.policy import Policy
from invevolve.replay.runner import LocalRunner
from invevolve.replay.trials import PolicyRunner
from invevolve.search.proposals import Proposer
from invevolve.search.proposers.builtin import BuiltinProposer

Progress = Callable[[str, int, int], None]
"""Told the phase, the steps done and the steps in all."""


@dataclass(frozen=True)
class Seams:
    """Everything runs in this process unless told otherwise."""

    proposer: Proposer = field(default_factory=BuiltinProposer)
    runner: PolicyRunner = field(default_factory=LocalRunner)
    certifier: Certifier = field(default_factory=LocalCertifier)


def no_progress(phase: str, done: int, total: int) -> None:
    pass


def check_search(options: SearchOptions) -> None:
    """Refuse now what the epoch would fail on."""
    if options.holidays:
        public_holidays(options.holidays, range(0))
    for name in ASKED_FOR[options.forecaster]:
        FORECASTERS[name].check()
    if options.reference and is_policy_text(options.reference):
        try:
            Policy.parse(options.reference)
        except PolicyError as error:
            raise InputError(f"reference: {error}") from None

"""The note that a model proposer attaches to a proposal, and reads back in later rounds."""

import json
from dataclasses import asdict, dataclass
from typing import Self

from invevolve.replay.tuning import Proposal

MODEL = "model"
AGENT = "agent"
_VERSION = 1


@dataclass(frozen=True)
class Lineage:
    """`parent` is a candidate's id, `refinement` the agent's outer round, and `problem` what went
    wrong with the reply, if anything."""

    parent: str = ""
    refinement: int = 0
    problem: str = ""

    def __str__(self) -> str:
        return json.dumps({"version": _VERSION, **{k: v for k, v in asdict(self).items() if v}})

    @classmethod
    def of(cls, proposal: Proposal) -> Self:
        """Empty for a proposal that is not ours."""
        try:
            note = json.loads(proposal.lineage) if proposal.proposer in (MODEL, AGENT) else {}
            return cls(note.get("parent", ""), note.get("refinement", 0), note.get("problem", ""))
        except (ValueError, AttributeError):
            return cls()

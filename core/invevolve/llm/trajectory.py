"""Saves an agent's run as JSON, in the chat format that fine-tuning tools read."""

import json
from pathlib import Path

from invevolve.llm.conversation import BASH_TOOL
from invevolve.llm.rollout import Rollout
from invevolve.search.proposals import ProposalRequest

_VERSION = 1


def save_trajectory(
    folder: Path, rollout: Rollout, request: ProposalRequest, slot: int, refinement: int
) -> Path:
    """Write a new file, named for the last search day and the round. None is ever replaced."""
    last_period = request.cohort.history.date_of(request.window.stop - 1)
    document = {
        "version": _VERSION,
        "model": rollout.client.endpoint.model,
        "skus": request.cohort.skus,
        "last_search_day": last_period.isoformat(),
        "round": request.round + slot,
        "refinement": refinement,
        "calls": rollout.calls,
        "ending": rollout.ending,
        "submission": rollout.source,
        "tools": [BASH_TOOL],
        "messages": rollout.conversation.record(),
    }
    folder.mkdir(parents=True, exist_ok=True)
    stem, copy = f"{last_period}-round-{request.round + slot:03}", 1
    while True:
        path = folder / (f"{stem}.json" if copy == 1 else f"{stem}-{copy}.json")
        try:
            with path.open("x", encoding="utf-8") as file:
                json.dump(document, file, indent=1)
        except FileExistsError:
            copy += 1
        else:
            return path

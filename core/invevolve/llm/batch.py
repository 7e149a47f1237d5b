"""Runs a proposer's requests side by side, and keeps what they gave if the model goes away."""

import threading
from collections.abc import Callable
from concurrent.futures import Future

from invevolve.llm.budget import TokenBudget
from invevolve.llm.errors import ModelError
from invevolve.llm.shell import ShellError
from invevolve.replay.tuning import Proposal
from invevolve.search.proposals import Proposals


def gather(make: Callable[[int], Proposal], count: int, budget: TokenBudget) -> Proposals:
    """Call `make` for each slot below `count`. The proposals come back in that order."""
    futures: list[Future[Proposal]] = [Future() for _ in range(count)]

    def fill(slot: int) -> None:
        try:
            futures[slot].set_result(make(slot))
        except BaseException as error:
            futures[slot].set_exception(error)

    for slot in range(count):
        # Not an executor, whose threads would hold up Ctrl-C until a slow server answered.
        threading.Thread(target=fill, args=(slot,), daemon=True).start()
    items, stop = [], ""
    for future in futures:
        try:
            items.append(future.result())
        except (ModelError, ShellError) as error:
            stop = stop or str(error)
    return Proposals(tuple(items), budget.spent, stop)

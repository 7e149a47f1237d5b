"""The prompt that asks for one candidate: the problem, how the search stands, and what to try."""

import re
from collections import Counter

import numpy as np

from invevolve.llm.briefing import DETAILS, Detail, describe_problem, listed_values, quoted
from invevolve.llm.grammar import SHAPE
from invevolve.llm.lineage import Lineage
from invevolve.seams import Candidate, ProposalRequest, Rejection

_SYSTEM = "You design short, readable inventory policies in Python. Reply with one complete file."
_MAX_SOURCE = 6000
_MAX_TERSE_SOURCE = 1200
# Requests in one batch see the same pool, so each is sent a different way.
_DIRECTIONS = (
    "Use the forecast for each period until the order arrives, not one average.",
    "Allow for sales lost during the lead time: project the stock left on arrival.",
    "Let the safety stock follow each SKU's own variability and costs.",
    "Damp or cap the order, so that one odd period does not cause a glut.",
    "Make it simpler: drop a parameter, or share one that is now tuned per SKU.",
    "Blend fast and slow demand levels, to follow a change without chasing noise.",
    "Try a structure unlike any in the pool.",
)


def choose_parent(request: ProposalRequest, slot: int) -> Candidate | None:
    """A good candidate with few children. `slot` tells apart the requests of one batch."""
    ranked = sorted(request.pool, key=lambda candidate: candidate.score)
    if not ranked:
        return None
    tried = [c.proposal for c in request.pool] + [r.proposal for r in request.rejections]
    children = Counter(Lineage.of(proposal).parent for proposal in tried)
    weights = np.array([0.5**rank / (1 + children[c.id]) for rank, c in enumerate(ranked)])
    generator = np.random.default_rng([request.seed, request.round + slot])
    return ranked[generator.choice(len(ranked), p=weights / weights.sum())]


def candidate_prompt(
    request: ProposalRequest, slot: int = 0, detail: Detail = DETAILS[0], *, grammar: bool = False
) -> list[dict[str, str]]:
    """The chat messages for round `request.round + slot`."""
    parent = choose_parent(request, slot)
    champion = next((c for c in request.pool if c.id == request.champion), None)
    sections = [describe_problem(request.cohort, request.window, detail)]
    sections.append(describe_search(request, detail))
    if champion and champion is not parent and not detail.terse:
        sections.append(_listing("The champion", champion, detail))
    if parent and not (grammar and detail.terse):
        title = "The champion, to improve" if parent is champion else "A policy to improve"
        sections.append(_listing(title, parent, detail))
    direction = _DIRECTIONS[(request.round + slot - 1) % len(_DIRECTIONS)]
    form = f"Fill in this form:\n{SHAPE}" if grammar else "Give it in one ```python block."
    sections.append(f"## Task\nWrite a new policy with a lower score. {direction} {form}")
    return [
        {"role": "system", "content": _SYSTEM},
        {"role": "user", "content": "\n\n".join(sections)},
    ]


def describe_search(request: ProposalRequest, detail: Detail = DETAILS[0]) -> str:
    """The pool's replay statistics, and why the latest candidates failed."""
    unit = f"per SKU-{request.cohort.calendar.period}"
    lines = ["## Results so far", f"The reference costs {request.reference_cost:.4g} {unit}."]
    best = sorted(request.pool, key=lambda candidate: candidate.score)[: detail.pool]
    if best and not detail.terse:
        lines.append(
            "Score is cost plus an allowance for overfitting. Safety and improvement are lower "
            "bounds on the gain over the reference and over the champion."
        )
        latest = [c for c in request.pool if c.round and c not in best][-detail.pool // 3 :]
        best += latest
    lines += [_standing(candidate, request, detail) for candidate in best]
    if request.rejections:
        lines += ["", "## Failed candidates"]
        reasons = dict.fromkeys(map(_failure, reversed(request.rejections)))
        lines += list(reasons)[: detail.rejections]
    return "\n".join(lines)


def _standing(candidate: Candidate, request: ProposalRequest, detail: Detail) -> str:
    mark = " (champion)" if candidate.id == request.champion else ""
    line = f"- {quoted(candidate.name, 60)}{mark}: score {candidate.score:.4g}"
    if detail.terse:
        return line
    slow = f"; ran slowly, as {quoted(candidate.interpreted)}" if candidate.interpreted else ""
    return (
        f"{line}, cost {candidate.cost:.4g} (holding {candidate.holding_cost:.3g}, lost sales "
        f"{candidate.lost_sale_cost:.3g}), fill rate {candidate.fill_rate:.1%}, safety "
        f"{candidate.safety:+.3g}, improvement {candidate.improvement:+.3g}{slow}"
    )


def _listing(title: str, candidate: Candidate, detail: Detail) -> str:
    source = candidate.proposal.source.rstrip()
    limit = _MAX_TERSE_SOURCE if detail.terse else _MAX_SOURCE
    if len(source) > limit:
        source = source[:limit].rpartition("\n")[0] + "\n    ..."
    tuned = f"\nTuned (median over SKUs): {listed_values(candidate.values)}."
    return f"## {title} (score {candidate.score:.4g})\n```python\n{source}\n```{tuned}"


def _failure(rejection: Rejection) -> str:
    text = f"- {rejection.kind}: {quoted(rejection.reason, 240)}"
    if place := re.search(r"line (\d+)", rejection.reason):
        for line in rejection.proposal.source.split("\n")[int(place[1]) - 1 :][:1]:
            text += f" at {quoted(line.strip(), 100)}"
    mishap = Lineage.of(rejection.proposal).mishap
    return f"{text} ({mishap})" if mishap else text

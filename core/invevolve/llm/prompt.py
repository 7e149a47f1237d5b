"""The prompt that asks for one candidate: the problem, how the search stands, and what to try."""

import math
import re

from invevolve.llm.briefing import DETAILS, Detail, describe_problem
from invevolve.llm.grammar import SHAPE
from invevolve.llm.lineage import Lineage
from invevolve.llm.parents import advice_for, champion_of, choose_parent, good_and_different
from invevolve.llm.quoting import listed_values, quoted
from invevolve.replay.tuning import outcome_of
from invevolve.search.feedback import Costs, by_kind
from invevolve.search.proposals import Candidate, ProposalRequest, Rejection
from invevolve.shop.scenario import Scenario

_SYSTEM = "You design short, readable inventory policies in Python. Reply with one complete file."
_MAX_SOURCE = 12_000
_MAX_TERSE_SOURCE = 1800


def candidate_prompt(
    request: ProposalRequest, slot: int = 0, detail: Detail = DETAILS[0], *, grammar: bool = False
) -> list[dict[str, str]]:
    """The chat messages for round `request.round + slot`."""
    champion = champion_of(request)
    # With room for one policy only, that one is the champion.
    parent = champion if detail.terse else choose_parent(request, slot)
    sections = [describe_problem(request.cohort, request.window, detail)]
    sections.append(describe_search(request, detail))
    if champion and champion is not parent:
        sections.append(_listing("The champion", champion, detail))
    if parent and not (grammar and detail.terse):
        title = "The champion, to improve" if parent is champion else "A policy to improve"
        sections.append(_listing(title, parent, detail))
    # Requests in one batch see the same pool, so each is sent a different way.
    ways = advice_for(parent, request, plain=grammar or detail.terse) if parent else [""]
    direction = ways[(request.round + slot - 1) % len(ways)]
    form = f"Fill in this form:\n{SHAPE}" if grammar else "Give it in one ```python block."
    sections.append(f"## Task\nWrite a new policy with a lower score. {direction} {form}")
    return [
        {"role": "system", "content": _SYSTEM},
        {"role": "user", "content": "\n\n".join(sections)},
    ]


def describe_search(request: ProposalRequest, detail: Detail = DETAILS[0]) -> str:
    """The pool's results, where the champion's cost lies, and why the latest candidates failed."""
    lines = [f"## Results so far, per SKU-{request.cohort.calendar.period}"]
    champion = champion_of(request)
    listed = good_and_different(request, detail.pool, reach=math.inf)
    latest: list[Candidate] = []
    if listed and not detail.terse:
        lines.append(
            "Score is cost plus an allowance for overfitting, which grows with every parameter and "
            f"constant. The champion has the lowest. {_the_gate(request)}"
        )
        latest = [candidate for candidate in request.pool if candidate.round][-detail.pool // 4 :]
        listed += [candidate for candidate in latest if candidate not in listed]
    for candidate in listed:
        mark = " (champion)" if candidate is champion else ""
        result = f"score {candidate.score:.4g}" if detail.terse else standing(candidate, request)
        lines.append(f"- {quoted(candidate.name, 60 if detail.terse else 100)}{mark}: {result}")
        if not detail.terse and (candidate is champion or candidate in latest):
            lines += [f"  {line}" for line in candidate.feedback.splitlines()]
    if not detail.terse:
        lines += _champions_costs(request, detail.notes // 3)
    if request.rejections:
        lines += ["", "## Failed candidates"]
        reasons = dict.fromkeys(map(_failure, reversed(request.rejections)))
        lines += list(reasons)[: detail.rejections]
    return "\n".join(lines)


def standing(candidate: Candidate, request: ProposalRequest) -> str:
    """A candidate's figures, in the same words in a prompt and from a workspace's script."""
    parts = candidate.holding_cost, candidate.lost_sale_cost
    kinds = by_kind((*parts, candidate.waste_cost, candidate.order_cost), ".4g")
    text = (
        f"score {candidate.score:.5g}, cost {candidate.cost:.5g} ({kinds}), "
        f"fill rate {candidate.fill_rate:.1%}"
    )
    if request.scoring and request.scoring.gate.per_sku:
        text += f", passes the gate for {candidate.passes} of {len(request.cohort.skus)} SKUs"
    slow = f"; ran slowly, as {quoted(candidate.interpreted)}" if candidate.interpreted else ""
    return text + slow


def _the_gate(request: ProposalRequest) -> str:
    if request.scoring is None:
        return ""
    gate, periods = request.scoring.gate, request.cohort.calendar.plural
    if gate.per_sku:
        text = f"The gate asks each SKU for a sure gain over the reference on these {periods}."
    else:
        text = (
            f"The gate replays the best few on later {periods}, tuned only on those before, and "
            "asks for a sure gain over the reference for the whole cohort. Here all were tuned "
            "with hindsight, which flatters numbers per SKU most."
        )
    floor = f" The fill rate must reach {gate.min_fill_rate:.1%}." if gate.min_fill_rate else ""
    return text + floor


def _champions_costs(request: ProposalRequest, count: int) -> list[str]:
    cohort = request.cohort
    orders = request.scoring.champion_orders if request.scoring else None
    if orders is None:
        return []
    outcome = outcome_of(Scenario.warmed(cohort, cohort.rows, request.window), orders)
    if not (total := float(outcome.cost.sum())):
        return []
    costs, lines = Costs.of(cohort, outcome), ["", "## Largest shares of the champion's cost"]
    if len(cohort.skus) > 1:
        lines.append(f"- SKUs: {'; '.join(costs.by_sku(total, count))}")
    lines.append(
        f"- {cohort.calendar.plural.capitalize()}: {'; '.join(costs.by_period(total, count))}"
    )
    return lines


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
    problem = Lineage.of(rejection.proposal).problem
    return f"{text} ({problem})" if problem else text

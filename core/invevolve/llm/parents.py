"""Which policy a model is asked to improve, and what it is advised to try on that one."""

import ast
from collections import Counter

import numpy as np

from invevolve.forecasters.term_inputs import GROUP_DEMAND
from invevolve.llm.lineage import Lineage
from invevolve.policy.policy import Policy
from invevolve.policy.validation import entry_of
from invevolve.replay.inputs import EXPIRING, LONG_MULTIPLIERS, reads_forecast
from invevolve.search.overfitting import constants_in
from invevolve.search.proposals import Candidate, ProposalRequest

_IN_REACH = 1.05
_MOST_PARENTS = 4
# The share of lines in common from which two policies are one idea.
_TWINS = 0.65
_MANY_NUMBERS = 10


def champion_of(request: ProposalRequest) -> Candidate | None:
    named = (candidate for candidate in request.pool if candidate.id == request.champion)
    return next(named, None) or min(request.pool, key=lambda c: c.score, default=None)


def good_and_different(
    request: ProposalRequest, most: int = _MOST_PARENTS, reach: float = _IN_REACH
) -> list[Candidate]:
    """The best few that are within `reach` of the best in score, and not close in text."""
    ranked = sorted(request.pool, key=lambda candidate: candidate.score)
    chosen: dict[frozenset[str], Candidate] = {}
    for candidate in ranked:
        if candidate.score > reach * ranked[0].score or len(chosen) == most:
            break
        text = candidate.proposal.source
        lines = frozenset(text[text.find("def ") :].splitlines()[1:])
        if all(len(lines & other) < _TWINS * len(lines | other) for other in chosen):
            chosen[lines] = candidate
    return list(chosen.values())


def choose_parent(request: ProposalRequest, slot: int) -> Candidate | None:
    """Likelier if it has few children. The `slot`s of one batch get different ones in turn."""
    if not (good := good_and_different(request)):
        return None
    tried = [c.proposal for c in request.pool] + [r.proposal for r in request.rejections]
    children = Counter(Lineage.of(proposal).parent for proposal in tried)
    weights = np.array([0.5**rank / (1 + children[c.id]) for rank, c in enumerate(good)])
    generator = np.random.default_rng([request.seed, request.round])
    order = generator.choice(len(good), len(good), replace=False, p=weights / weights.sum())
    return good[order[slot % len(good)]]


def advice_for(parent: Candidate, request: ProposalRequest, plain: bool = False) -> list[str]:
    """What this policy does not do yet. If `plain`, only what needs no statistics of its own."""
    policy, cohort = Policy.parse(parent.proposal.source), request.cohort
    forecasts, entry = reads_forecast(policy), entry_of(policy.tree)
    _, pipeline, history = (a.arg for a in (entry.args.posonlyargs + entry.args.args)[:3])
    uses = Counter(node.id for node in ast.walk(entry) if isinstance(node, ast.Name))
    projects = uses[pipeline] > ast.unparse(entry).count(f"sum({pipeline})")
    numbers = len(policy.parameters) + constants_in(policy)
    batches = any(terms.order_cost or terms.smallest_order > 1 for terms in cohort.terms)
    at_an_end = [
        p.name
        for p in policy.parameters
        if p.shared and p.low < p.high and parent.values.get(p.name) in (p.low or None, p.high)
    ]
    lost_share = parent.lost_sale_cost / max(parent.cost, 1e-12)
    advice = {
        "Build it on `forecast`, which knows the calendar and the plans.": not forecasts,
        "Let the safety stock follow `spread` and `service_z`.": not policy.reads("spread"),
        "Allow for sales lost during the lead time: project the stock left on arrival.": (
            bool(cohort.lead_times.any()) and not projects
        ),
        "Order in batches that suit the fixed cost and the smallest order.": batches
        and not any(map(policy.reads, ("order_cost", "pack_size", "min_order"))),
        f"Count stock by its age: see `{EXPIRING}`.": cohort.is_ageing
        and not policy.reads(EXPIRING),
        f"A late order serves later periods: see `{LONG_MULTIPLIERS}`.": cohort.supply
        and not (plain or policy.reads(LONG_MULTIPLIERS)),
        "Allow for late deliveries: see `delay_mean`.": cohort.supply
        and not policy.reads("delay_mean"),
        "Share the numbers that are now tuned per SKU.": len(cohort.skus) > 1
        and not all(parameter.shared for parameter in policy.parameters),
        f"It has {numbers} numbers: keep those that earn their place.": numbers > _MANY_NUMBERS,
        f"{', '.join(at_an_end)} ended at the edge of its range: widen or drop it.": at_an_end,
        "Most of its cost is lost sales: find when they happen.": lost_share > 0.6,
        "Most of its cost is stock: damp the order after one odd period.": lost_share < 0.3,
    }
    if not plain:
        advice |= {
            "Add a forecast term for what the forecast keeps missing: paydays, a promotion's wear, "
            "the dip after it, or its neighbours' promotions.": forecasts,
            "Size a batch by long_multipliers, which sees the plans until it is used up.": batches
            and not policy.reads(LONG_MULTIPLIERS),
            "Move its passes over demand_history into STATISTICS.": uses[history] > 0,
            "Keep a level of your own in STATISTICS that copes with what is unusual above, and "
            "blend it with the forecast by a tuned weight.": forecasts and not policy.statistics,
            f"Let {GROUP_DEMAND} tell a change in the whole group from one SKU's noise.": forecasts
            and len(cohort.skus) > 1
            and cohort.groups is not None
            and not policy.reads(GROUP_DEMAND),
        }
    return [*(text for text, fits in advice.items() if fits), "Try a structure unlike any above."]

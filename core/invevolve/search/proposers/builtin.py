"""A proposer that needs no model: it mutates and recombines the parts of good policies.

Replay feedback guides it twice. Better candidates are likelier parents, and a regression of score
on parts picks the most promising of many children, with a bonus for parts seldom tried.
"""

from collections.abc import Sequence
from dataclasses import asdict, dataclass

import numpy as np

from invevolve.arrays import Floats
from invevolve.cohort import Cohort
from invevolve.forecasters.signals import is_steady
from invevolve.policy.forecast_terms import PREFIX
from invevolve.policy.policy import Policy
from invevolve.replay.inputs import reads_forecast
from invevolve.replay.tuning import Proposal
from invevolve.search.proposals import ProposalRequest, Proposals
from invevolve.search.proposers.recipe import (
    AMPLE_SKU_PERIODS,
    BASELINE_RECIPES,
    CHOICES,
    SEEDS,
    STEADY,
    Recipe,
    standard_recipe,
    untuned_recipe,
    useful_batching,
)
from invevolve.search.proposers.rendering import render
from invevolve.search.proposers.terms import known_terms

NAME = "builtin"
# Proposals are tuned side by side. The number is fixed, so that results do not depend on cores.
_BATCH = 6
_CHILDREN = 40
_CROSSOVER_SHARE = 0.3


@dataclass(eq=False)
class BuiltinProposer:
    """Keeps no state: a proposal depends on the request alone.

    It opens with a few rules known to be good. Unless `seeded`, it breeds from the baselines alone.
    """

    seeded: bool = True

    def propose(self, request: ProposalRequest) -> Proposals:
        scores = {
            recipe: candidate.score
            for candidate in request.pool
            if (recipe := Recipe.from_lineage(candidate.proposal.lineage))
        }
        rejected = (Recipe.from_lineage(r.proposal.lineage) for r in request.rejections)
        tried = {*scores, *rejected, *BASELINE_RECIPES.values()}
        cohort, batching = request.cohort, useful_batching(request.cohort.terms)
        seeds = _seeds(cohort, batching, len(cohort.skus) * request.window.periods)
        unused = {"numbers": True, "ages": not cohort.is_ageing, "supply": not cohort.supply}
        choices = {part: options for part, options in CHOICES.items() if not unused.get(part)}
        choices["batching"] = batching
        rounds_left = request.rounds_left
        if cohort.is_ageing and is_steady(cohort):
            seeds = [seed.changed(**STEADY) for seed in seeds if seed.level != "fixed"]
            choices |= {part: (option,) for part, option in STEADY.items()}
        if cohort.is_ageing:
            # Rules that weigh lots take long to tune, so they get the last few rounds.
            choices["ages"] = CHOICES["ages"][:2]
            total = request.round - 1 + rounds_left
            rounds_left -= min(2 + total // 30, total // 2)
            if rounds_left <= 0 and (grafts := _grafts(scores, tried)):
                return Proposals(
                    _written(grafts[: min(2, request.rounds_left)], _kept_terms(request))
                )
        count = min(_BATCH, rounds_left if rounds_left > 0 else request.rounds_left)
        recipes = [seed for seed in dict.fromkeys(seeds) if self.seeded and seed not in tried]
        # The first seed is tried again with forecast terms, and later rules inherit those kept.
        trial = _written(seeds[:1], known_terms(cohort)) if self.seeded else ()
        if opening := (*_written(recipes), *(p for p in trial if _is_due(p, request)))[:count]:
            return Proposals(opening)
        parents = {
            r: score for r, score in scores.items() if not cohort.is_ageing or r.level != "fixed"
        }
        while parents and len(recipes) < count:
            random = np.random.default_rng([request.seed, request.round + len(recipes)])
            if (child := _breed(parents, {*tried, *recipes}, choices, random)) is None:
                break
            recipes.append(child)
        if not recipes:
            return Proposals((), stop="the built-in proposer has nothing new to try")
        return Proposals(_written(recipes, _kept_terms(request)))


def _written(recipes: Sequence[Recipe], terms: str = "") -> tuple[Proposal, ...]:
    def source(rule: str) -> str:
        return rule + terms if terms and reads_forecast(Policy.parse(rule)) else rule

    return tuple(Proposal(source(render(r)), NAME, r.to_lineage()) for r in recipes)


def _terms_in(proposal: Proposal) -> str:
    """Those that this proposer added to one of its rules."""
    is_ours = proposal.proposer == NAME and f"def {PREFIX}" in proposal.source
    recipe = Recipe.from_lineage(proposal.lineage) if is_ours else None
    return proposal.source.partition(render(recipe))[2] if recipe else ""


def _is_due(trial: Proposal, request: ProposalRequest) -> bool:
    earlier = [c.proposal for c in request.pool if c.round]
    earlier += [r.proposal for r in request.rejections if r.round]
    return bool(_terms_in(trial)) and not any(map(_terms_in, earlier))


def _kept_terms(request: ProposalRequest) -> str:
    return next(filter(None, (_terms_in(c.proposal) for c in reversed(request.pool))), "")


def _grafts(scores: dict[Recipe, float], tried: set[Recipe | None]) -> list[Recipe]:
    """Rules that weigh lots, on the forecasts of the best rules so far."""
    ranked = sorted((r for r in scores if r.level != "fixed"), key=scores.__getitem__)
    grafts = (
        recipe.changed(ages=ages, damping="none", cap="none", numbers="tuned")
        for recipe in ranked
        for ages in ("curved", "lots")
    )
    return [recipe for recipe in dict.fromkeys(grafts) if recipe not in tried]


def _seeds(cohort: Cohort, batching: Sequence[str], sku_periods: int) -> list[Recipe]:
    standard = standard_recipe(cohort)
    seeds = [standard.changed(batching=option) for option in batching]
    if sku_periods < AMPLE_SKU_PERIODS:
        seeds.append(untuned_recipe(cohort))
    if cohort.is_ageing:
        seeds.append(standard.changed(ages="waste").changed(target="linear"))
    return [*seeds, *SEEDS]


def _breed(
    scores: dict[Recipe, float],
    tried: set[Recipe | None],
    choices: dict[str, tuple[str, ...]],
    random: np.random.Generator,
) -> Recipe | None:
    ranked = sorted(scores, key=scores.__getitem__)
    odds = 1 / np.arange(1, len(ranked) + 1) ** 1.5
    parts = [part for part, options in choices.items() if len(options) > 1]

    def parent() -> Recipe:
        return ranked[random.choice(len(ranked), p=odds / odds.sum())].changed(numbers="tuned")

    def child() -> Recipe:
        if random.random() < _CROSSOVER_SHARE:
            donor = asdict(parent())
            donated = {part: donor[part] for part in choices if random.random() < 0.5}
            return parent().changed(**donated)
        changed = random.choice(parts, size=random.choice([1, 1, 2]), replace=False)
        return parent().changed(**{part: str(random.choice(choices[part])) for part in changed})

    born = dict.fromkeys(child() for _ in range(_CHILDREN))
    children = [c for c in born if c not in tried and not c.weighs_lots]
    if not children:
        return None
    return children[int(_promise(ranked, children, list(choices)).argmax())]


def _promise(ranked: Sequence[Recipe], children: Sequence[Recipe], parts: Sequence[str]) -> Floats:
    """An optimistic guess at each child's rank. Ranks, unlike costs, are not swayed by one flop."""
    options = [(part, option) for part in parts for option in CHOICES[part]]

    def encoded(recipes: Sequence[Recipe]) -> Floats:
        return np.array([[getattr(r, p) == o for p, o in options] for r in recipes], dtype=float)

    known, new = encoded(ranked), encoded(children)
    inverse = np.linalg.inv(known.T @ known + np.eye(len(options)))
    effects = inverse @ known.T @ np.linspace(1, -1, len(ranked))
    # Rounding keeps the choice the same where linear algebra differs in its last bits.
    return (new @ effects + 0.5 * np.sqrt(((new @ inverse) * new).sum(axis=1))).round(6)

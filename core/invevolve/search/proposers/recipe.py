"""The built-in search space: a policy as one choice for each of its parts."""

import json
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from typing import Self

from invevolve.cohort import Cohort
from invevolve.cohort.terms import Terms

CHOICES = {
    "level": ("fixed", "forecast", "all", "slow", "slow+fast", "adaptive"),
    "pattern": ("flat", "multipliers", "tempered"),
    "spread": ("dispersion", "power", "mixed", "forecast"),
    "projection": ("position", "hard", "smooth", "growing"),
    "target": ("plain", "scaled", "linear", "lean", "wary", "quantile"),
    "damping": ("none", "gain"),
    "cap": ("none", "flat", "tilted"),
    "batching": ("none", "economic", "threshold"),
    "numbers": ("tuned", "preset"),
    "ages": ("blind", "waste", "lots", "curved"),
    "supply": ("promised", "classical", "calm"),
}
STEADY = {"level": "all", "pattern": "flat", "spread": "dispersion"}
"""Where little keeps, a forecast that follows noise is dear. These parts follow none."""
_FORECAST_PARTS = ("pattern", "spread", "projection", "target", "numbers", "supply")


@dataclass(frozen=True)
class Recipe:
    """With a "fixed" level there is no forecast, and the numbers are tuned for each SKU."""

    level: str = "fixed"
    pattern: str = "flat"
    spread: str = "dispersion"
    projection: str = "position"
    target: str = "plain"
    damping: str = "none"
    cap: str = "none"
    batching: str = "none"
    numbers: str = "tuned"
    ages: str = "blind"
    supply: str = "promised"

    @property
    def weighs_lots(self) -> bool:
        return self.ages in ("lots", "curved")

    def changed(self, **parts: str) -> Self:
        """A copy with other parts. Those that have no effect go back to their defaults."""
        recipe = replace(self, **parts)
        if recipe.level == "fixed":
            unused = [part for part in _FORECAST_PARTS if part != "projection"]
            recipe = replace(recipe, **{part: CHOICES[part][0] for part in unused})
            recipe = replace(recipe, ages="waste" if recipe.weighs_lots else recipe.ages)
        if recipe.ages != "blind":
            target = "plain" if recipe.weighs_lots else recipe.target
            recipe = replace(recipe, projection="position", target=target)
        if recipe.target == "wary" and recipe.projection == "position":
            recipe = replace(recipe, target="plain")
        if recipe.target == "quantile":
            recipe = replace(recipe, level="forecast", spread="forecast")
        if recipe.level == "forecast":
            recipe = replace(recipe, pattern="multipliers")
        elif recipe.spread == "forecast":
            recipe = replace(recipe, spread="dispersion")
        return recipe

    def suited_to(self, cohort: Cohort, ages: str, supply: str) -> Self:
        """With those of these two parts for which the shop has a use."""
        return self.changed(
            ages=ages if cohort.is_ageing else self.ages,
            supply=supply if cohort.supply else self.supply,
        )

    def to_lineage(self) -> str:
        return json.dumps(asdict(self))

    @classmethod
    def from_lineage(cls, lineage: str) -> Self | None:
        """None if the note is another proposer's."""
        try:
            parts = json.loads(lineage)
            return cls(**parts) if all(parts[p] in CHOICES[p] for p in parts) else None
        except (ValueError, TypeError, KeyError):
            return None


BASELINE_RECIPES = {
    "base-stock": Recipe(),
    "capped-base-stock": Recipe(cap="flat"),
    "newsvendor": Recipe(level="all"),
}
FORECAST_PLUS_SAFETY_STOCK = Recipe("forecast", "multipliers", "forecast")
PRESET = Recipe("forecast", "multipliers", "forecast", "smooth", "wary", numbers="preset")
"""For too few sales to tune on. There is only one, since choosing among several fits noise too."""
AMPLE_SKU_PERIODS = 2_000
SEEDS = (
    Recipe("forecast", "multipliers", "forecast", "smooth", "linear"),
    FORECAST_PLUS_SAFETY_STOCK,
    Recipe("forecast", "multipliers", "forecast", "smooth"),
    Recipe(cap="tilted"),  # Tilted-CBS
    Recipe(cap="tilted", damping="gain"),  # Tilted-PIC
    Recipe(projection="smooth"),
)


def standard_recipe(cohort: Cohort) -> Recipe:
    """Good on most data, so it stands in for the rule that has yet to be found."""
    # On few sales, a smoothed rule can meet a target by standing stock, and fail an empty shelf.
    is_scant = len(cohort.skus) * min(cohort.periods, cohort.calendar.memory) < AMPLE_SKU_PERIODS
    recipe = SEEDS[0].changed(target="plain") if is_scant and cohort.targets.any() else SEEDS[0]
    return _batched(recipe, cohort).suited_to(cohort, "curved", "calm")


def untuned_recipe(cohort: Cohort) -> Recipe:
    """A new shop's first receipts may come only after the epoch, so its rule is ready for them."""
    is_new = cohort.periods < cohort.calendar.periods(91, least=6)
    recipe = _batched(PRESET, cohort).changed(supply="calm" if is_new else PRESET.supply)
    return recipe.suited_to(cohort, "lots", "calm")


def useful_batching(terms: Sequence[Terms]) -> tuple[str, ...]:
    """The most useful first."""
    return (
        *(["economic"] if any(t.order_cost for t in terms) else []),
        *(["threshold"] if any(t.smallest_order > 1 for t in terms) else []),
        "none",
    )


def _batched(recipe: Recipe, cohort: Cohort) -> Recipe:
    return recipe.changed(batching=useful_batching(cohort.distinct_terms[0])[0])

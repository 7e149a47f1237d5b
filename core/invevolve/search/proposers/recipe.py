"""The built-in search space: a policy as one choice for each of its parts."""

import json
from dataclasses import asdict, dataclass, replace
from typing import Self

CHOICES = {
    "level": ("fixed", "forecast", "all", "slow", "slow+fast", "adaptive"),
    "pattern": ("flat", "multipliers", "tempered"),
    "spread": ("dispersion", "power", "mixed", "forecast"),
    "projection": ("position", "hard", "smooth", "growing"),
    "target": ("plain", "scaled", "linear", "lean"),
    "damping": ("none", "gain"),
    "cap": ("none", "flat", "tilted"),
    "batching": ("none", "economic", "threshold"),
    "numbers": ("tuned", "preset"),
}
_FORECAST_PARTS = ("pattern", "spread", "projection", "target", "numbers")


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

    def changed(self, **parts: str) -> Self:
        """A copy with other parts. Those that have no effect go back to their defaults."""
        recipe = replace(self, **parts)
        if recipe.level == "fixed":
            unused = [part for part in _FORECAST_PARTS if part != "projection"]
            recipe = replace(recipe, **{part: CHOICES[part][0] for part in unused})
        if recipe.level == "forecast":
            recipe = replace(recipe, pattern="multipliers")
        elif recipe.spread == "forecast":
            recipe = replace(recipe, spread="dispersion")
        return recipe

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
PRESET = Recipe("adaptive", "tempered", "dispersion", "smooth", damping="gain", numbers="preset")
"""For too few sales to tune on. There is only one, since choosing among several fits noise too."""
SEEDS = (
    Recipe("forecast", "multipliers", "forecast", "smooth", "linear"),
    FORECAST_PLUS_SAFETY_STOCK,
    Recipe("forecast", "multipliers", "forecast", "smooth"),
    Recipe(cap="tilted"),  # Tilted-CBS
    Recipe(cap="tilted", damping="gain"),  # Tilted-PIC
    Recipe(projection="smooth"),
)

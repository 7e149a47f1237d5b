"""The parts of the built-in search that the experiments rely on."""

import numpy as np
import pytest

from benchmarks.experiments.scenarios import SCENARIOS, draw
from invevolve.epoch.run import run_epoch
from invevolve.epoch.settings import Seams
from invevolve.options import SearchOptions
from invevolve.policy.policy import Policy
from invevolve.search.proposers.builtin import BuiltinProposer
from invevolve.search.proposers.recipe import CHOICES, PRESET, SEEDS, Recipe
from invevolve.search.proposers.rendering import render


def proposed(skus, days, proposer):
    cohort = draw(SCENARIOS[:skus], days, np.random.default_rng(0))
    search = run_epoch(
        cohort, SearchOptions(rounds=2, gate="block-t"), Seams(proposer)
    ).result.search
    return [Recipe.from_lineage(c.proposal.lineage) for c in search.candidates if c.round]


def test_the_preset_is_tried_only_where_sales_are_few():
    assert proposed(1, 100, BuiltinProposer()) == [SEEDS[0], PRESET]
    assert proposed(8, 300, BuiltinProposer()) == list(SEEDS[:2])


def test_an_unseeded_search_starts_from_the_baselines():
    recipes = proposed(8, 300, BuiltinProposer(seeded=False))
    assert len(recipes) == 2
    assert recipes[0] != SEEDS[0]


@pytest.mark.parametrize("part", [part for part in CHOICES if part != "numbers"])
def test_a_preset_forecasting_rule_leaves_nothing_to_tune(part):
    for option in set(CHOICES[part]) - {"fixed"}:
        recipe = PRESET.changed(**{part: option})
        preset, tuned = (Policy.parse(render(r)) for r in (recipe, recipe.changed(numbers="tuned")))
        assert not preset.parameters
        assert not any(preset.reads(parameter.name) for parameter in tuned.parameters)

"""Sales with effects that the default forecast lacks, and policies that have terms for them."""

from dataclasses import replace

import numpy as np

from invevolve.cohort.history import Note
from invevolve.search.proposers.recipe import SEEDS
from invevolve.search.proposers.rendering import render
from tests.cohorts import MONDAY, items_of, promoted

RULE = render(SEEDS[0])
ROTA = '''

def term_rota(day_number):
    """The works next door runs five days in ten."""
    return day_number % 10 < 5
'''
NOISE = """

# It means nothing.
def term_moon(day_number):
    return math.sin(day_number * 0.2128)
"""
EVERY_INPUT = """

def term_dates(day_of_week, is_weekend, day_of_month, days_in_month, month, day_number):
    return (day_number % 10 < 5) + (days_in_month - day_of_month + month) / 90 + is_weekend / 9


def term_plans(promo, past_promo, group_promo, described_as_oat_milk):
    return described_as_oat_milk * promo + sum(past_promo[-9:]) / 9 + past_promo[0] - group_promo


def term_news(past_group_demand, past_notes_on_fair, lag):
    return sum(past_notes_on_fair[-4:]) + math.log(1 + past_group_demand[-1]) / lag
"""


def with_rota(skus=12, days=260, seed=0, **terms):
    """Demand doubles on five days in ten. Each SKU has a description and two notes."""
    cohort, random = promoted(skus, days, seed, **terms), np.random.default_rng(seed + 1)
    history, is_on = cohort.history, (MONDAY.toordinal() - 719163 + np.arange(days)) % 10 < 5
    names = {
        sku: {"name": ["Oat milk", "Goat milk"][row % 2]} for row, sku in enumerate(cohort.skus)
    }
    notes = (Note(sku, day, "Street fair") for sku in cohort.skus for day in (20, days - 9))
    demand = history.demand + random.poisson(history.demand) * is_on
    history = replace(history, demand=demand, items=items_of(names), notes=tuple(notes))
    return replace(cohort, history=history)

"""What a forecast term is given, and that it can know nothing too soon."""

from dataclasses import replace
from datetime import date, timedelta

import numpy as np
import pytest

from invevolve.cohort.history import Note
from invevolve.errors import PolicyError
from invevolve.forecasters.groups import with_groups
from invevolve.forecasters.signals import signals_of
from invevolve.forecasters.term_inputs import calendar_of
from invevolve.policy.policy import Policy
from invevolve.replay.runner import LocalRunner
from invevolve.replay.term_forecasts import fitted
from invevolve_sandbox import SandboxRunner
from tests.terms.planted import EVERY_INPUT, NOISE, ROTA, RULE, with_rota

COHORT = with_groups(with_rota(4, days=90))


def under(terms, cohort=COHORT, runner=None):
    return fitted(cohort, Policy.parse(RULE + terms), runner or LocalRunner())


def values(arguments, expression):
    found = under(f"def term_x({arguments}):\n    return {expression}\n").term_values
    assert not found.failures
    return found.tables["term:x"][:, : COHORT.periods]


def test_the_calendar_is_pythons():
    for number in np.random.default_rng(0).integers(-20_000, 200_000, 3000).tolist():
        day, found = date(1970, 1, 1) + timedelta(number), calendar_of(number, 1, 0)
        last = (day.replace(day=28) + timedelta(4)).replace(day=1) - timedelta(1)
        expected = [day.weekday(), day.weekday() > 4, day.day, last.day, day.month, number]
        assert list(found.values()) == expected


def test_each_input_is_what_its_name_says():
    promo, demand = COHORT.history.features["promo"][:, :90], COHORT.history.demand
    assert (values("promo", "promo") == promo).all()
    assert (values("past_promo", "past_promo[-2]")[:, 2:] == promo[:, :-2]).all()
    assert (values("past_promo", "past_promo[0]") == promo[:, :1]).all()
    assert (values("group_promo", "group_promo") == promo.mean(axis=0)).all()
    week_ago = values("past_group_demand, lag", "past_group_demand[lag - 1 - 7]")
    assert (week_ago[:, 7:] == demand.mean(axis=0)[:-7]).all() and not week_ago[:, :7].any()
    noted = values("past_notes_on_fair", "past_notes_on_fair[-1]")
    assert np.flatnonzero(noted[0]).tolist() == [20 + 3, 81 + 3]
    assert values("described_as_oat", "described_as_oat")[:, 0].tolist() == [1, 0, 1, 0]


def test_the_compiler_cpython_and_the_sandbox_agree():
    slow = EVERY_INPUT.replace("    return ", "    return (lambda: 0)() + ")
    with SandboxRunner() as sandbox:
        found = [under(EVERY_INPUT), under(slow), under(EVERY_INPUT, runner=sandbox)]
    assert found[0].term_values.tables["term:plans"].min() < 0
    for other in found[1:]:
        for name, table in found[0].term_values.tables.items():
            np.testing.assert_allclose(other.term_values.tables[name], table, rtol=1e-12)


@pytest.mark.parametrize("day", [30, 61, 75])
def test_no_forecast_changes_with_later_sales_or_notes(day):
    history, demand = COHORT.history, COHORT.history.demand.copy()
    demand[:, day:] *= 5
    notes = (*history.notes, *(Note(sku, day, "Fair") for sku in history.skus))
    other = with_groups(replace(COHORT, history=replace(history, demand=demand, notes=notes)))
    kept = [under(EVERY_INPUT, cohort) for cohort in (COHORT, other)]
    signals = list(map(signals_of, kept))
    for name, reach in (("forecast", 3), ("long_multipliers", 30)):
        first, second = (getattr(its, name).known(np.arange(91), reach) for its in signals)
        assert (first[:, : day + 1] == second[:, : day + 1]).all() and (first != second).any()
    assert "term:news" in kept[0].models[-1].effects


@pytest.mark.parametrize(
    ("term", "cause"),
    [
        ("term_x(demand_history): return demand_history[-1]", "demand_history is not known when"),
        ("term_x(footfall): return footfall", "footfall is not known when a period is ordered"),
        ("term_x(plan_promo): return plan_promo[1]", "plan_promo is not known when"),
        ("term_x(past_group_demand): return past_group_demand[364]", "IndexError"),
        ("term_x(month): return 1 / (month - 12)", "ZeroDivisionError"),
        ("term_x(month): return math.inf", "must return a finite number"),
        ("term_x(month): return [month]", "must return a finite number"),
    ],
)
def test_a_term_that_reads_the_future_or_has_no_value_fails(term, cause):
    features = {**COHORT.history.features, "footfall": COHORT.history.demand}
    cohort = replace(COHORT, history=replace(COHORT.history, features=features))
    failures = under(f"def {term}\n", cohort).term_values.failures
    assert len(failures) == 4 and all(cause in why for why in failures.values())


def test_a_term_names_its_inputs_and_a_helper_is_no_term():
    with pytest.raises(PolicyError, match="name what a forecast term reads"):
        Policy.parse(RULE + "def term_x(**kwargs):\n    return 1\n")
    helper = RULE.replace("return order", "return term_x(order)") + "def term_x(a):\n    return a\n"
    assert not Policy.parse(helper).forecast_terms


def test_a_terms_identity_covers_the_constants_that_it_uses():
    ids = {
        Policy.parse(f"{RULE}DAYS = {days}\nOTHER = {other}\n{ROTA.replace('10', 'DAYS')}")
        .forecast_terms[0]
        .id
        for days, other in ((10, 1), (10, 2), (14, 1))
    }
    assert len(ids) == 2


def test_dropping_a_term_leaves_the_rest_as_it_was_written():
    policy = Policy.parse(RULE + NOISE + ROTA)
    assert policy.keeping(policy.forecast_terms[1:]).source == RULE + ROTA
    assert policy.keeping([]).source == RULE

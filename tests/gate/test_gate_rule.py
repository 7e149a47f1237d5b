"""With no lead time and the same demand every day, each policy's gain is known exactly."""

import math

import numpy as np
import pytest

from invevolve.cohort import Window
from invevolve.gate.certifier import LocalCertifier
from invevolve.gate.evidence import Entry, Evidence, Gate
from invevolve.shop.state import Stock
from tests.cohorts import cohort_of

WARM, DAYS = 14, 70


def certify(reference, entries, gate=None, margin=0.0, held_out=True, rounds=10):
    """Each policy is the stock it leaves every night, which is also its cost."""
    reference = np.atleast_2d(reference)
    skus, gate = len(reference), gate or Gate()

    def orders(left):
        left = np.pad(np.broadcast_to(left, (skus, DAYS)), ((0, 0), (WARM, 0)))
        return np.diff(left, prepend=0) + 100.0

    cohort = cohort_of(np.full((skus, WARM + DAYS), 100), lead_time=0, lost_sale_cost=1)
    evidence = Evidence(
        cohort=cohort,
        window=Window(0, WARM + DAYS),
        scored_from=WARM,
        opening=Stock.empty(skus),
        reference_orders=orders(reference),
        entries=tuple(Entry(id, orders(left), *rest) for id, left, *rest in entries),
        gate=gate,
        shift_margins=np.full(skus if gate.per_sku else 1, margin),
        held_out=held_out,
        rounds=rounds,
    )
    return LocalCertifier().certify(evidence)


def weekly(*levels):
    return np.resize(levels, DAYS // 7).repeat(7)


def screen(*arguments, gate="block-t", **options):
    return certify(
        *arguments, gate=Gate(gate, **options.pop("terms", {})), held_out=False, **options
    )


def test_the_pair_budget_and_hoeffdings_radius_are_the_papers():
    entries = [("base", 50, True), ("other", 55, True), ("new", 10)]
    (certificate,) = screen([50], entries, gate="hoeffding", terms={"gain_bound": 45})
    assert certificate.comparisons == 1 + 2 * 10
    assert certificate.best.gain == 40
    assert certificate.best.radius == pytest.approx(45 * math.sqrt(2 * math.log(42 / 0.05) / 70))


def test_a_screen_says_why_it_is_one():
    (given,) = screen([50], [("new", 10)], gate="hoeffding", terms={"gain_bound": 45})
    (estimated,) = screen([50], [("new", 10)], gate="hoeffding")
    assert given.kind == estimated.kind == "screen"
    assert "same days guided the search" in given.assumptions[0]
    assert "came from the data" in estimated.assumptions[1]
    assert "came from the data" not in " ".join(given.assumptions)
    assert (given.first_date, given.last_date, given.days) == ("2024-01-15", "2024-03-24", 70)


def test_promotion_needs_a_certified_improvement_on_the_certified_champion():
    entries = [("fallback", 40, True), ("barely", 39), ("clearly", 30), ("worse", 35)]
    (certificate,) = screen([50], entries, terms={"min_improvement": 0.05})
    assert certificate.promotions == ("fallback", "clearly")


def test_the_highest_upper_bound_among_the_feasible_is_deployed():
    entries = [("steady", 30), ("promising", weekly(29, 33)), ("wild", weekly(0, 70))]
    (certificate,) = screen([50], entries)
    assert certificate.promotions == ("steady",)
    assert certificate.policy_id == "promising"


def test_each_sku_has_its_own_verdict_and_falls_back_to_the_reference():
    certificates = screen([[50], [20]], [("new", 30)])
    assert [(c.verdict, c.policy_id) for c in certificates] == [
        ("certified", "new"),
        ("rejected", None),
    ]


def test_the_shift_margin_is_a_share_of_the_references_cost():
    assert screen([50], [("new", 45)], margin=0.09)[0].verdict == "certified"
    assert screen([50], [("new", 45)], margin=0.11)[0].verdict == "rejected"


def test_a_copy_of_the_reference_is_never_certified():
    assert certify([50], [("copy", 50)])[0].policy_id is None


def test_the_cohort_gate_claims_the_total_and_vetoes_a_clear_loser():
    (certificate,) = certify([[50]] * 6 + [[25]], [("new", 30)])
    assert (certificate.verdict, certificate.kind) == ("certified", "guarantee")
    assert certificate.vetoed == ("sku00006",)
    assert certificate.best.gain == pytest.approx((6 * 20 - 5) / 7)
    assert "total cost of these 7 SKUs" in certificate.claim
    assert "Nothing is claimed for any one SKU" in certificate.claim


def test_more_days_is_for_a_candidate_that_is_ahead_and_no_bound_passes_the_whole_cost():
    (ahead,), (behind,) = (certify([50], [("new", weekly(low, 75))]) for low in (0, 30))
    assert ahead.verdict == behind.verdict == "inconclusive"
    assert ahead.more_days > DAYS and behind.more_days is None
    assert ahead.best.upper > ahead.reference_cost
    assert ahead.shares(ahead.best)["upper"] == 1 and "to 100.0%)" in ahead.claim
    assert screen([50], [("new", weekly(30, 75))])[0].more_days is None


def test_more_finalists_and_a_chosen_incumbent_widen_the_radius_but_win_nothing_by_it():
    left = weekly(28, 32)
    (alone,) = certify([50], [("a", left)])
    (three,) = certify([50], [("a", left), ("b", left + 1), ("c", left + 2)])
    (held,) = certify([50], [("a", left), ("incumbent", left + 1, False, 500)])
    assert alone.best.radius < three.best.radius < held.considered[1].radius
    assert held.considered[1].upper > held.best.upper
    assert held.policy_id == "a"


def incumbent(left):
    return "old", left, False, 5, True


@pytest.mark.parametrize(("needed", "deployed"), [(0.03, "new"), (0.05, "old")])
def test_an_incumbent_stays_until_it_is_beaten_by_the_minimum_improvement(needed, deployed):
    (certificate,) = certify([[50]] * 2, [("new", 28), incumbent(30)], Gate(min_improvement=needed))
    assert (certificate.verdict, certificate.policy_id) == ("certified", deployed)
    assert certificate.against_incumbent.gain == pytest.approx(2)
    assert "4.0% less than the incumbent" in certificate.choice


def test_an_incumbent_outlasts_an_inconclusive_epoch_but_not_a_loss():
    (unsure,) = certify([50], [("new", weekly(70, 10)), incumbent(weekly(20, 70))])
    (losing,) = certify([50], [("new", weekly(10, 70)), incumbent(weekly(32, 70))])
    assert (unsure.verdict, unsure.policy_id, losing.policy_id) == ("inconclusive", "old", None)
    assert "now costs more" in losing.choice


def test_a_policy_needs_a_certificate_of_its_own_to_unseat_an_incumbent():
    (certificate,) = certify([50], [("new", weekly(16, 66)), incumbent(weekly(20, 70))])
    assert (certificate.verdict, certificate.policy_id) == ("inconclusive", "old")


@pytest.mark.parametrize(("left", "deployed"), [((20, 70), "simple"), ((55, 60), None)])
def test_a_fallback_orders_without_a_certificate_unless_the_reference_is_clearly_better(
    left, deployed
):
    (certificate,) = certify([50], [("simple", weekly(*left), True), ("new", weekly(5, 80))])
    assert certificate.verdict != "certified" and certificate.policy_id == deployed
    assert "Nothing is claimed" in certificate.claim


def test_a_small_sure_saving_does_not_displace_a_fallback_that_saves_more():
    entries = [("simple", weekly(0, 70), True), ("timid", 48)]
    assert certify([50], entries)[0].policy_id == "simple"
    assert certify([50], [entries[0][:2], entries[1]])[0].policy_id == "timid"


def test_a_later_finalist_must_lead_by_more_than_noise():
    steady, noisy, better = ("steady", 30), ("noisy", weekly(27, 32.6)), ("better", 29)
    assert certify([50], [steady, noisy])[0].policy_id == "steady"
    assert certify([50], [steady, noisy, better])[0].policy_id == "better"


def test_each_finalist_is_judged_on_its_own_periods():
    flattered = np.repeat([0, 50], [21, DAYS - 21])
    (late,) = certify([50], [("late", flattered, False, 1, False, WARM + 21)])
    assert (late.best.gain, late.days, late.first_date) == (0, DAYS - 21, "2024-02-05")


def test_old_gains_certify_nothing_that_is_losing_now():
    days = np.arange(DAYS)
    (certificate,) = certify(
        [50], [("faded", np.where(days < DAYS - 14, 5, 51))], Gate(error_rate=0.4)
    )
    assert certificate.best.lower > 0 and certificate.policy_id is None
    assert "has lately cost more" in certificate.claim and certificate.more_days is None


def test_a_single_sku_gets_a_screen():
    (certificate,) = certify([50], [("new", 30)])
    assert (certificate.verdict, certificate.kind) == ("certified", "screen")
    assert "nothing is promised" in certificate.claim


def test_a_minimum_fill_rate_is_a_further_condition():
    cohort = cohort_of(np.full((3, WARM + DAYS), 100), lead_time=0, lost_sale_cost=1)
    orders = np.full((3, WARM + DAYS), 1.0)

    def verdict(rate):
        entries, gate = (Entry("lean", 90 * orders),), Gate(min_fill_rate=rate)
        where = cohort, Window(0, WARM + DAYS), WARM, Stock.empty(3)
        evidence = Evidence(*where, 50 * orders, entries, gate, np.zeros(1), True, 1)
        return LocalCertifier().certify(evidence)[0]

    assert verdict(0.85).verdict == "certified"
    assert verdict(0.95).verdict == "rejected"
    assert "fill rate, 90.0%" in verdict(0.95).claim


def test_the_theorems_bounds_are_reported_as_estimates():
    (certificate,) = screen([50], [("good", 30), ("bad", 60)], margin=0.02)
    assert certificate.theory.estimated_promotion_probability == pytest.approx(0.95 - 0.9**10)
    assert certificate.theory.estimated_deployment_gap == pytest.approx(2 * 0.02 * 50)

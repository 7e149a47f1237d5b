import numpy as np
import pytest

from invevolve.cohort import Window
from invevolve.gate import shift_margin
from invevolve.gate.rollback import is_losing
from invevolve.gate.shift_margin import COLD_START, ESTIMATORS, Observation
from tests.cohorts import cohort_of

# The discrepancy is a fifth of the shift in mean demand.
PAST = [Observation((s, 0, 0, 0, s), (s / 10, s / 5)) for s in np.linspace(0.1, 1, 10)]
CALM, STORMY = np.array([[0.1, 0, 0, 0, 0.1]]), np.array([[2.0, 0, 0, 0, 2.0]])


@pytest.mark.parametrize("name", ESTIMATORS)
def test_every_estimator_has_the_stated_cold_start(name):
    assert ESTIMATORS[name]([], STORMY).tolist() == [COLD_START]


def test_the_historical_margin_is_a_quantile_whatever_the_shift():
    seen = [value for observation in PAST for value in observation.discrepancies]
    assert ESTIMATORS["historical"](PAST, STORMY).item() == np.quantile(seen, 0.9)


@pytest.mark.parametrize("name", ["conditional", "ipm"])
def test_conditioned_margins_follow_the_shift(name):
    assert ESTIMATORS[name](PAST, np.vstack([CALM, STORMY])) == pytest.approx([0.02, 0.4])


def test_the_default_is_the_larger_of_two():
    margins = ESTIMATORS["max"](PAST, np.vstack([CALM, STORMY]))
    assert margins == pytest.approx([ESTIMATORS["historical"](PAST, CALM).item(), 0.4])


def test_shift_is_measured_against_the_skus_own_volume():
    cohort = cohort_of([[10] * 20 + [15] * 10, [4] * 30])
    shift = shift_margin.measure_shift(cohort, Window(0, 20), Window(20, 30), per_sku=True)
    assert shift.tolist() == [[0.5, 0, 0, 0, 0.5], [0] * 5]


def test_rollback_needs_evidence_and_is_not_blinded_by_a_good_past():
    noise = np.random.default_rng(0).normal(size=56)
    assert not is_losing(noise)
    assert not is_losing(noise[:7] - 9)
    assert is_losing(noise[:14] - 2)
    assert is_losing(noise + np.repeat([5, -3], [42, 14]))

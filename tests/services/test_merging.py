from datetime import date

import numpy as np
import pandas as pd
import pytest

from invevolve.errors import InputError
from invevolve.tables import read_sales
from invevolve_services.scheduler.drift import measure_drift
from invevolve_services.scheduler.merging import merge
from invevolve_services.store.documents import pack_sales
from tests.services import samples


def table(*rows, columns=("date", "sku", "demand", "promo")):
    frame = pd.DataFrame([(f"2024-03-{day:02}", *rest) for day, *rest in rows], columns=columns)
    return read_sales(frame)


def merged(*tables):
    history = None
    for new in tables:
        history = merge(history, new).history
    return history


OLD = table((1, "a", 4, 0), (2, "a", 5, 1), (3, "a", 6, 0), (4, "a", None, 1), (5, "a", None, 1))


@pytest.mark.parametrize("order", [(0, 1, 2), (1, 0, 2), (2, 1, 0), (0, 2, 1, 2, 0)])
def test_pieces_in_any_order_make_the_whole(order):
    pieces = [samples.sales(0, 70), samples.sales(60, 119), samples.sales(119, 120)]
    whole, joined = samples.sales(0, 120), merged(*(pieces[at] for at in order))
    assert (joined.skus, joined.start) == (whole.skus, whole.start)
    assert np.array_equal(joined.demand, whole.demand)
    for name in samples.KNOWN_AHEAD:
        assert np.array_equal(joined.features[name], whole.features[name])


def test_the_same_table_twice_changes_nothing():
    new = table((3, "b", 1, 0), (4, "a", 2, 1), (6, "b", None, 1))
    assert pack_sales(merged(OLD, new, new)) == pack_sales(merged(OLD, new))


def test_a_late_correction_touches_only_its_own_rows():
    result = merge(merged(OLD), table((1, "a", 9, 1), (3, "a", 6, 0)))
    assert result.corrections == 1 and result.history.demand.tolist() == [[9, 5, 6]]
    assert result.history.features["promo"].tolist() == [[1, 1, 0, 1, 1]]


def test_a_new_plan_replaces_the_old_and_an_old_plan_does_not_rewrite_the_past():
    replanned = merged(OLD, table((4, "a", 7, 0), (5, "a", None, 0), (6, "a", None, 1)))
    assert replanned.days == 4 and replanned.features["promo"].tolist() == [[0, 1, 0, 0, 0, 1]]
    assert merged(replanned, OLD).features["promo"][0, 3] == 0


def test_a_table_without_the_feature_leaves_the_plan_standing():
    history = merged(OLD, table((4, "a", 7), (4, "b", 2), columns=("date", "sku", "demand")))
    assert history.features["promo"][0].tolist() == [0, 1, 0, 1, 1]
    assert history.demand.tolist() == [[4, 5, 6, 7], [0, 0, 0, 2]]
    assert history.first_day.tolist() == [0, 3] and np.isfinite(history.features["promo"]).all()


def test_a_short_gap_is_pointed_out_and_a_mistyped_year_refused():
    assert "5 days apart" in merge(merged(OLD), table((9, "a", 1, 0))).warnings[0]
    for year in (2014, 2025):
        mistyped = read_sales(pd.DataFrame({"date": [date(year, 3, 4)], "sku": "a", "demand": 1}))
        with pytest.raises(InputError, match=r"sales\.start: .* over the limit of 92"):
            merge(merged(OLD), mistyped)


def test_drift_is_a_lasting_shift_and_not_a_usual_fortnight():
    before, after = samples.sales(0, 200), samples.sales(200, 214)
    as_of = after.start
    assert measure_drift(merged(before, after), as_of) < 0.25
    assert measure_drift(merged(before, samples.scaled(after, 4)), as_of) > 1
    assert measure_drift(merged(before, samples.scaled(samples.sales(200, 203), 4)), as_of) == 0

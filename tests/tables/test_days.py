"""What happens to days, quantities and the columns beside them."""

import numpy as np
import pandas as pd
import pytest

from invevolve.cohort.history import Note
from invevolve.tables import read_sales
from invevolve.tables.known_ahead import known_ahead_features
from tests.cohorts import attributes_in, terms_in
from tests.tables.samples import daily, features, warned


def test_a_clean_table_has_no_warnings(read):
    assert read(daily("sku,demand,promo", "A,1,0", "A,0,1", "A,,1")).warnings == ()


def test_missing_days_and_empty_cells_are_zero_and_unrecorded(read):
    history = read("date,sku,demand\n2024-01-01,A,3\n2024-01-02,A,n/a\n2024-01-04,A,5\n")
    assert history.demand.tolist() == [[3, 0, 0, 5]]
    assert history.recorded.tolist() == [[True, False, False, True]]
    assert warned(history, "missing days: 2 days") and warned(history, "empty", "row 3")


def test_rows_after_the_last_demand_are_the_plan(read):
    text = daily("sku,demand,promo", "A,1,0", "A,2,0", "A,,1", "A,,1")
    history = read(text + "2024-01-01,B,1,0\n2024-01-02,B,1,0\n2024-01-03,B,,1\n2024-01-03,C,,0\n")
    assert history.periods == 2
    assert features(history)["promo"][:2] == [[0, 0, 1, 1], [0, 0, 1, 0]]
    assert history.first_period.tolist() == [0, 0, 2]


def test_repeated_dates(read):
    text = "date,sku,demand\n2024-01-01,A,3\n2024-01-01,A,4\n"
    assert read(text).demand.tolist() == [[7]]
    assert warned(read(text), "repeated dates", "row 2", "--repeats last")
    assert read(text, repeats="last").demand.tolist() == [[4]]


def test_returns_never_make_demand_negative_or_touch_another_day(read):
    history = read(daily("sku,demand", "A,5", "A,-2", "A,4"))
    assert history.demand.tolist() == [[5, 0, 4]]
    assert warned(history, "returns", "row 3")


def test_unusual_days_and_items_are_kept_and_named():
    sales = pd.DataFrame(
        {"steady": 20.0, "new": 6.0, "gone": 6.0, "never": 0.0, "weighed": 7.5},
        index=pd.date_range("2024-01-01", periods=90),
    )
    sales.loc[:"2024-02-15", "new"] = sales.loc["2024-02-15":, "gone"] = np.nan
    sales.loc["2024-03-05"] *= 0
    history = read_sales(sales)
    assert history.demand.sum() == sales.sum().sum()
    for kind in (
        ("closed days", "2024-03-05"),
        ("new items", ": 'new'"),
        ("discontinued", ": 'gone'"),
        ("no demand at all: 'never'",),
        ("fractional", ": 'weighed'"),
    ):
        assert warned(history, *kind)


def test_a_mistyped_year_and_look_alike_skus_are_pointed_out(read):
    history = read(daily("sku,demand", "007,1", "7,1", "4.00638E+12,1") + "2042-01-04,7,1\n")
    assert warned(history, "2024-01-03 and 2042-01-04")
    assert warned(history, "'007', '7'") and warned(history, "rounded")


def test_gaps_in_features(read):
    rows = ("A,1,,,", "A,1,7,x,0.2", "A,1,,,", "A,1,9,,")
    history = read(daily("sku,demand,temperature,fair,discount", *rows))
    assert features(history) == {
        "discount": [[0, 0.2, 0, 0]],
        "fair": [[0, 1, 0, 0]],
        "temperature": [[0, 7, 7, 9]],
    }
    assert warned(history, "gaps", "temperature (2 cells)")


def test_weather_is_shared_with_a_sku_that_has_no_row_that_day(read):
    header = "sku,demand,temperature,price"
    text = daily(header, "A,1,5,2", "A,1,6,2", "A,1,9,3") + "2024-01-01,B,1,5,8\n2024-01-02,B,1,6,8"
    assert features(read(text)) == {
        "price": [[2, 2, 3], [8, 8, 8]],
        "temperature": [[5, 6, 9], [5, 6, 9]],
    }


def test_stock_columns_get_one_name_and_gaps_are_no_stock_outs(read):
    rows = ("A,4,,", "A,3,0,Yes", "A,2,,no", "A,1,9,")
    assert features(read(daily("sku,demand,Stock on hand,Out of stock", *rows))) == {
        "on_hand": [[5, 0, 3, 9]],
        "stock_out": [[0, 1, 0, 0]],
    }
    history = read(daily("sku,demand,in_stock", "A,1,true", "A,0,false"))
    assert features(history) == {"stock_out": [[0, 1]]}


def test_text_columns(read):
    rows = [f"A,1,Tea,7,{sky},," for sky in ("Sunny", "rain", "sunny") * 3]
    rows[4] += "road works in the high street"
    history = read(daily("sku,demand,Colour,Cohort,Sky Today,empty,what happened", *rows))
    assert attributes_in(history) == {"A": {"colour": "Tea", "cohort": "7"}}
    assert features(history) == {
        "sky_today__rain": [[0, 1, 0] * 3],
        "sky_today__sunny": [[1, 0, 1] * 3],
    }
    assert history.notes == (Note("A", 4, "road works in the high street"),)
    assert known_ahead_features(history, ["Sky Today", "weekday", "typo"]) == (
        *history.features,
        "typo",
    )


def test_calendar_columns_never_shadow_the_calendar(read):
    rows = [f"A,1,{day % 7 + 1},January,{day % 2},{day}" for day in range(14)]
    history = read(daily("sku,demand,day_of_week,Month,is_weekend,2 for 1", *rows))
    assert list(history.features) == ["is_weekend_column", "x_2_for_1"]
    assert len(history.warnings) == 1 and warned(history, "is_weekend_column")


def gappy_sales(seed):
    random = np.random.default_rng(seed)
    index = pd.MultiIndex.from_product([pd.date_range("2024-01-01", periods=40), list("ABC")])
    frame = index.to_frame(index=False, name=["date", "sku"])
    frame = frame.loc[frame.index.repeat(random.integers(0, 4, len(frame)))].reset_index(drop=True)
    columns = {
        "demand": random.integers(-5, 90, len(frame)) / 10,
        "price": random.integers(1, 50, len(frame)) / 10,
        "temperature": frame.date.dt.day % 5,
        "promo": 1.0,
        "on_hand": random.integers(0, 9, len(frame)),
        "lead_time": random.integers(0, 9, len(frame)),
    }
    values = pd.DataFrame(columns, dtype=float)
    return frame.join(values.mask(random.random(values.shape) < 0.3))


@pytest.mark.parametrize("seed", range(8))
def test_earlier_days_do_not_depend_on_later_rows(seed):
    frame, other = gappy_sales(seed), gappy_sales(seed + 100)
    other[["promo", "temperature"]] = other[["price", "on_hand"]].fillna(0)
    cut = pd.Timestamp("2024-01-20")
    one = read_sales(frame)
    two = read_sales(pd.concat([frame[frame.date < cut], other[other.date >= cut]]))
    day = one.period_of(cut.date())
    assert terms_in(one.with_terms_of(day)) == terms_in(two.with_terms_of(day)) != terms_in(two)
    np.testing.assert_array_equal(one.demand[:, :day], two.demand[:, :day])
    assert len(one.features) == 4
    for name, values in one.features.items():
        assert np.isfinite(values).all()
        np.testing.assert_array_equal(values[:, :day], two.features[name][:, :day])


@pytest.mark.parametrize("seed", range(4))
def test_the_order_of_rows_does_not_matter(seed):
    frame = gappy_sales(seed)
    one, two = read_sales(frame), read_sales(frame.sample(frac=1, random_state=seed))
    assert (one.skus, one.demand.tolist()) == (two.skus, two.demand.tolist())
    assert (features(one), terms_in(one)) == (features(two), terms_in(two))
    expected = frame.groupby(["sku", "date"]).demand.sum().clip(lower=0).groupby("sku").sum()
    np.testing.assert_allclose(one.demand.sum(axis=1), expected)


def test_one_mornings_feed_is_not_warned_of_skus_that_sold_nothing():
    feed = pd.DataFrame({"date": "2024-03-01", "sku": ["tea", "jam"], "demand": [3, 0]})
    assert not warned(read_sales(feed), "no demand")

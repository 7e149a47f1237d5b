"""Weeks and months, and the tables that come beside the sales."""

from datetime import date

import pandas as pd
import pytest

from invevolve.errors import InputError
from invevolve.tables import ReadOptions, read_sales, read_stock
from tests.cohorts import attributes_in, terms_in
from tests.tables.samples import daily, features, warned


def spaced(frequency, start="2024-01-01", count=5):
    dates = pd.date_range(start, periods=count, freq=frequency)
    return pd.DataFrame({"date": dates, "sku": "A", "demand": range(1, count + 1)})


def across(frame):
    return frame.pivot(index="sku", columns="date", values="demand").to_csv()


@pytest.mark.parametrize(
    ("text", "period", "start", "demand"),
    [
        (spaced("W-THU").to_csv(index=False), "week", "2024-01-04", [1, 2, 3, 4, 5]),
        (spaced("7D").drop(2).to_csv(index=False), "week", "2024-01-01", [1, 2, 0, 4, 5]),
        (across(spaced("7D")), "week", "2024-01-01", [1, 2, 3, 4, 5]),
        (spaced("MS").to_csv(index=False), "month", "2024-01-01", [1, 2, 3, 4, 5]),
        (across(spaced("ME")), "month", "2024-01-31", [1, 2, 3, 4, 5]),
        (spaced("BME", "2024-03-01", 3).to_csv(index=False), "month", "2024-03-31", [1, 2, 3]),
        ("date,sku,demand\n2020-W53,A,1\n2021-W01,A,2\n", "week", "2020-12-28", [1, 2]),
        ("week,sku,demand\n202401,A,1\n202402,A,2\n", "week", "2024-01-01", [1, 2]),
        ("month,sku,demand\n2024-01,A,1\n2024-02,A,2\n", "month", "2024-01-01", [1, 2]),
        ("sku,Dec-24,Jan-25,Feb-25,Total\nA,1,2,3,6\n", "month", "2024-12-01", [1, 2, 3]),
        ("sku,202401,202402\nA,1,2\n", "month", "2024-01-01", [1, 2]),
        ("sku,KW 01 2024,KW 02 2024\nA,1,2\n", "week", "2024-01-01", [1, 2]),
    ],
)
def test_weeks_and_months_are_recognised(read, text, period, start, demand):
    history = read(text)
    assert (history.period, str(history.start)) == (period, start)
    assert history.demand.tolist() == [demand]
    assert warned(history, f"count in {period}s")


def test_sparse_days_stay_days(read):
    assert read("date,sku,demand\n2024-01-01,A,1\n2024-01-08,A,1\n").periods == 8
    assert read_sales(spaced("D", count=60).iloc[[0, 7, 9, 23, 30, 55]]).period == "day"
    assert read_sales(spaced("7D"), ReadOptions(period="day")).periods == 29


@pytest.mark.parametrize(
    ("frame", "options", "cause"),
    [
        (
            pd.concat([spaced("W-MON"), spaced("W-WED").assign(sku="B")]),
            {},
            "--period week or --period day",
        ),
        (spaced("QS"), {}, "quarterly data is not supported"),
        (spaced("7D"), {"period": "month"}, "weekly data cannot be made into months"),
        (spaced("D"), {"period": "week"}, "do not cover one whole week"),
        (pd.DataFrame({"sku": ["A"], "W1": 1, "W2": 2}), {}, "the periods have no year"),
    ],
)
def test_doubtful_periods_are_refused(frame, options, cause):
    with pytest.raises(InputError, match=cause):
        read_sales(frame, ReadOptions(**options))


def test_days_are_rolled_up_to_whole_weeks():
    frame = spaced("D", "2023-12-30", 19).assign(demand=2, promo=0.0, on_hand=9)
    frame.loc[2, "promo"], frame.loc[10, "on_hand"] = 0.7, 0
    history = read_sales(frame, ReadOptions(period="week"))
    assert (history.start, history.demand.tolist()) == (date(2024, 1, 1), [[14, 14]])
    assert features(history)["promo"] == [[0.1, 0]]
    assert features(history)["stock_out"] == [[0, pytest.approx(1 / 7)]]
    assert warned(history, "2 days before 2024-01-01 and 3 days from 2024-01-15")
    months = read_sales(spaced("D", count=70).assign(demand=1), ReadOptions(period="month"))
    assert months.demand.tolist() == [[31, 29]]


def test_terms_count_in_periods_unless_a_column_has_a_unit():
    def terms(**columns):
        options = ReadOptions(items=pd.DataFrame({"sku": ["A"], **columns}))
        return terms_in(read_sales(spaced("7D"), options))["A"]

    assert terms(lead_time=2, holding_cost=1) == {"lead_time": 2, "holding_cost": 1}
    assert terms(lead_time_days=10, shelf_life_days=20, holding_cost_per_day=1) == {
        "lead_time": 2,
        "shelf_life": 2,
        "holding_cost": 7,
    }
    assert terms(unit_cost=365, holding_rate=0.1) == pytest.approx({"holding_cost": 0.7})


def test_two_keys_with_flags_group_codes_and_a_closing_count(read, save):
    weeks = "Store,Product,2024-01-01,2024-01-08,2024-01-15"
    flags = f"{weeks},2024-01-22\n1,7,True,False,True,False\n0,7,False,True,True,False\n"
    master = "Store,Product,ProductGroup,Min,Max,Vendor\n0,7,3012,2,9,X\n1,7,3012,3,8,X\n"
    history = read(
        f"{weeks}\n0,7,0,2,3\n1,7,4,0,6\n",
        in_stock=save(flags, "flags.csv"),
        items=save(master, "master.csv"),
    )
    assert features(history) == {"stock_out": [[1, 0, 0], [0, 1, 0]]}
    assert attributes_in(history)["7@1"] == {
        "item": "7",
        "store": "1",
        "product_group": "3012",
        "reorder_point": "3",
        "order_up_to": "8",
        "supplier": "X",
        "problem": "",
    }
    state = "Store,Product,Start Inventory,Sales,End Inventory,In Transit W+1,In Transit W+2\n"
    stock = read_stock(save(state + "0,7,9,6,3,1,5\n"), skus=history.skus, period="week")
    assert (stock["7@0"].on_hand, stock["7@0"].pipeline) == (4, (5,))


@pytest.mark.parametrize(
    "flags",
    [
        daily("sku,in_stock", "A,yes", "A,no", "A,", "A,no"),
        daily("sku,out_of_stock", "A,0", "A,1"),
        daily("A,other", "1,0", "0,0"),
    ],
)
def test_flags_in_a_table_of_their_own(read, save, flags):
    history = read(daily("sku,demand", "A,1", "A,0", "A,2"), in_stock=save(flags, "flags.csv"))
    assert features(history) == {"stock_out": [[0, 1, 0]]}


def test_a_given_forecast_is_known_only_after_it_was_made(save):
    forecast = """\
        sku,made_on,date,forecast
        A,2024-01-10,2024-01-22,6
        A,2024-01-01,2024-01-22,5
        A,2024-01-15,2024-01-15,7
        A,2023-12-01,2024-01-08,-1
        B,2024-01-01,2024-01-08,1
        """
    history = read_sales(spaced("7D"), ReadOptions(forecast=save(forecast)))
    assert [column.tolist() for column in vars(history.given_forecast).values()] == [
        [0, 0],
        [1, 2],
        [3, 3],
        [5, 6],
    ]
    for cause in ("made in or after the week", "not in the sales", "without a number"):
        assert warned(history, "forecast: 1 row left out", cause)


def test_a_forecast_by_another_period_is_refused():
    def forecast(frequency):
        return spaced(frequency).rename(columns={"demand": "forecast"}).assign(made_on="2023-12-01")

    with pytest.raises(InputError, match="one forecast for each SKU and week"):
        read_sales(spaced("D", count=30), ReadOptions(period="week", forecast=forecast("D")))
    with pytest.raises(InputError, match="the forecasts are 7 days apart"):
        read_sales(spaced("D"), ReadOptions(forecast=forecast("7D")))


@pytest.mark.parametrize(
    ("text", "start"),
    [
        ("week,sku,qty\nWeek 10,A,1\nWeek 11,A,2\nWeek 12,A,3", "2024-03-04"),
        ("week,sku,qty\n10,A,1\n11,A,2\n12,A,3", "2024-03-04"),
        ("sku,W51,W52,W01\nA,1,2,3", "2024-12-16"),
        ("sku,Jan,Dec,Nov\nA,3,2,1", "2024-11-01"),
    ],
)
def test_labels_without_a_year_take_it_from_the_option(read, text, start):
    with pytest.raises(InputError, match="no year; give --year"):
        read(text)
    history = read(text, year=2024)
    assert (str(history.start), history.demand.tolist()) == (start, [[1, 2, 3]])


def test_periods_of_four_weeks_are_refused():
    with pytest.raises(InputError, match="four-week periods"):
        read_sales(spaced("28D"))

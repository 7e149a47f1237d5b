import pytest

from invevolve.errors import InputError
from invevolve.tables import read_sales
from tests.cohorts import attributes_in, terms_in
from tests.tables.samples import CLEAN, assert_clean, clean_frame, daily, features, warned

WIDE = clean_frame().pivot(index="date", columns="sku", values="demand")
KITCHEN = daily(
    "weekday,month,year,is_holiday,wind,Rain (mm),sunshine,football,fish,rain jacket,flour,saffron",
    "MON,JAN,2024,1,1.9,0.1,150,0,6,20,2.5,0",
    "TUE,JAN,2024,0,2.7,10.7,0,1,8,31,7.25,0",
    "WED,JAN,2024,0,3,0,20,0,,12,9,0",
    "THU,JAN,2024,1,4,5,30,1,,,,",
)


def test_a_column_per_sku(read):
    assert_clean(read(WIDE.assign(Total=WIDE.sum(axis=1)).to_csv()), with_price=False)
    assert_clean(read_sales(WIDE.rename_axis(None)), with_price=False)


def test_a_column_per_date(read, tmp_path):
    across = WIDE.T.assign(Total=WIDE.sum(), lead_time=[2, 5], weight=[1.5, 2])
    across.loc["Total"] = across.sum()
    across.to_excel(tmp_path / "s.xlsx")
    for history in (read(across.to_csv()), read_sales(tmp_path / "s.xlsx"), read_sales(across)):
        assert_clean(history, with_price=False)
        assert terms_in(history)["Crème brûlée"] == {"lead_time": 5}
        assert attributes_in(history)["00123"] == {"weight": "1.5"}


def test_a_misspelt_date_in_the_header_is_reported(read):
    with pytest.raises(InputError, match="row 1: '2024-02-31' is not a date"):
        read("sku,2024-02-28,2024-02-29,2024-02-31\nA,1,2,3\n")


def test_items_are_told_from_features(read):
    history = read(KITCHEN)
    assert history.skus == ("fish", "flour", "rain jacket", "saffron")
    assert history.demand.tolist() == [[6, 8, 0], [2.5, 7.25, 9], [20, 31, 12], [0, 0, 0]]
    assert history.recorded[0].tolist() == [True, True, False]
    assert list(history.features) == ["football", "is_holiday", "rain_mm", "sunshine", "wind"]
    assert features(history)["is_holiday"] == [[1, 0, 0, 1]] * 4
    assert warned(history, "as SKUs: 'fish', 'rain jacket'", "'football'", "--item-columns")


def test_options_sort_the_columns(read):
    assert read(KITCHEN, item_columns=("football", "FISH")).skus == ("fish", "football")
    history = read(KITCHEN, feature_columns=("flour",), ignore_columns=("saffron",))
    assert history.skus == ("fish", "rain jacket")
    assert features(history)["flour"][0][:3] == [2.5, 7.25, 9]


def test_a_feature_per_item(read):
    history = read(daily("lamb,fish,lamb_price,fish_price", "9,8,20,15", "7,6,21,14"))
    assert history.skus == ("fish", "lamb")
    assert features(history) == {"price": [[15, 14], [20, 21]]}


def test_one_series_without_a_sku_column(read):
    history = read(daily("demand,visits", "3,100", "4,120"))
    assert (history.skus, features(history)) == (("demand",), {"visits": [[100, 120]]})
    assert warned(history, "one SKU")


TRANSACTIONS = """\
    receipt_id,timestamp,store,product,qty,price
    1,2024-01-01 09:15:00,North,tea,2,3
    2,2024-01-01 23:59:59,North,tea,5,4
    3,2024-01-01 10:00:00,South,tea,1,3
    4,2024-01-03 00:00:01,North,tea,4,5
    5,2024-01-03 12:00:00,North,tea,-1,5
    """


def test_transactions_are_added_up_by_day_and_store(read):
    history = read(TRANSACTIONS)
    assert history.skus == ("tea@North", "tea@South")
    assert history.demand.tolist() == [[7, 0, 3], [1, 0, 0]]
    assert features(history) == {"price": [[3.5, 3.5, 5], [3, 3, 3]]}
    assert attributes_in(history)["tea@South"] == {"item": "tea", "store": "South"}
    assert not warned(history, "repeated")


def test_stores_can_be_added_up(read):
    history = read(TRANSACTIONS, ignore_columns=("store",), returns="ignore")
    assert (history.skus, history.demand.tolist()) == (("tea",), [[8, 0, 4]])


def test_a_single_store_is_not_part_of_the_name(read):
    assert read(TRANSACTIONS.replace("South", "North")).skus == ("tea",)


def test_a_column_per_sku_with_stores(read):
    history = read("date,store,rain,tea,jam\n2024-01-01,N,5,10,20\n2024-01-01,S,0,30,40\n")
    assert history.skus == ("jam@N", "jam@S", "tea@N", "tea@S")
    assert history.demand.tolist() == [[20], [40], [10], [30]]
    assert features(history) == {"rain": [[5], [0], [5], [0]]}


def test_options_name_the_columns(read):
    text = CLEAN.replace("date,sku,demand", "when,what,moved")
    assert_clean(read(text, date_column="When", sku_column="what", demand_column="moved"))


def test_quantity_wins_over_sales_aloud(read):
    history = read(daily("sku,sales,quantity", "A,19.9,2"))
    assert history.demand.tolist() == [[2]]
    assert warned(history, "'quantity', not 'sales'")


def test_a_plan_beside_each_quantity_is_that_skus_own(read):
    history = read(daily("QTY_A,QTY_B_1,PROMO_A,PROMO_B_1", "9,8,1,0", "7,6,0,1"))
    assert history.skus == ("QTY_A", "QTY_B_1")
    assert features(history) == {"promo": [[1, 0], [0, 1]]}

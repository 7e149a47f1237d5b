"""A table of open orders that is given as the stock is refused."""

import pandas as pd
import pytest

from invevolve.errors import InputError
from invevolve.tables import ReadOptions, read_stock


@pytest.mark.parametrize(
    "row",
    [
        {"sku": "A", "quantity": 5, "due_date": "2024-01-09"},
        {"Item": "A", "Qty": 5, "PO": "P1", "Expected": "2024-01-09"},
        {"SKU": "A", "PO number": 4500, "Quantity": 5},
    ],
)
def test_a_bare_quantity_on_order_lines_is_not_on_hand(row):
    with pytest.raises(InputError, match="looks like open orders"):
        read_stock(pd.DataFrame([row]))


def test_it_is_on_hand_if_its_heading_or_an_option_says_so():
    table = pd.DataFrame([{"sku": "A", "quantity": 5, "due_date": "2024-01-09"}])
    named = read_stock(table.rename(columns={"quantity": "on_hand"}))
    told = read_stock(table, ReadOptions(ignore_columns=["stock.due_date"]))
    assert named["A"].on_hand == told["A"].on_hand == 5

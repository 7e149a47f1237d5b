"""What cannot matter to an order changes none, in any of the four tables."""

import numpy as np
import pandas as pd
import pytest

from invevolve import api
from invevolve.tables import ReadOptions, read_sales, read_stock

SKUS = ["00101", "00102", "TEA-3", "Jam"]
IRRELEVANT = {
    "Postal code": ["10115", "N1 7AB", "", "02134"],
    "Checked by": ["Ann", "Bo", "n/a"],
    "Printed": ["2021-01-05", "yesterday", "13/13/13"],
    "Ref 2": ["4711", "0.5", "1,234", "-", "12 kg"],
    "Score": [0, 1, 250, 3.75],
    "Flag 9": ["yes", "no"],
    "URL": ["https://example.com/a?b=1", '=1+1, "quoted"\nand more'],
    "Spare": [""],
}


def tables():
    random = np.random.default_rng(0)
    index = pd.MultiIndex.from_product([pd.date_range("2025-01-01", periods=100), SKUS])
    sales = index.to_frame(index=False, name=["date", "sku"])
    return {
        "sales": sales.assign(quantity=random.poisson(np.tile([20, 8, 12, 30], 100))),
        "items": pd.DataFrame({"sku": SKUS, "Lead time (wks)": [1, 1, 2, 1], "pack": [1, 2, 1, 1]}),
        "stock": pd.DataFrame(
            {"sku": SKUS, "on_hand": [130, 45, 141, 180], "committed": [9, 0, 4, 0]}
        ).assign(arrives_in_2=[8, 0, 5, 0], on_order=[8, 6, 5, 0]),
        "open_orders": pd.DataFrame(
            {"sku": SKUS[2:] * 2, "quantity": [12, 20, 7, 50], "due_date": "2025-04-13"}
        ).assign(due_date=["2025-04-13", "2025-04-14", "", "2025-09-01"]),
    }


def disturbed(frame, random):
    amounts = frame.columns.intersection(["quantity", "on_hand", "committed"]).tolist()
    amounts += ["arrives_in_2", "on_order"] if "on_order" in frame else []
    parts = frame[random.random(len(frame)) < 0.6].copy()
    parts[amounts] = (parts[amounts] * random.random()).astype(int)
    frame = frame.copy()
    frame.loc[parts.index, amounts] -= parts[amounts]
    frame = pd.concat([frame, parts], ignore_index=True)
    for name in random.choice(list(IRRELEVANT), 4, replace=False):
        cells = random.choice(np.array(IRRELEVANT[name], dtype=object), len(frame))
        frame.insert(random.integers(len(frame.columns) + 1), str(name), cells)
    return frame.sample(frac=1, random_state=random)


@pytest.fixture(scope="module")
def evolved():
    given = tables()
    costs = {"holding_cost": 1, "lost_sale_cost": 10}
    return api.evolve(given["sales"], items=given["items"], rounds=4, gate="none", **costs)


def orders(evolved, given):
    options = ReadOptions(items=given["items"])
    history = read_sales(given["sales"], options)
    stock = read_stock(given["stock"], options, history, open_orders=given["open_orders"])
    beside = {name: given[name] for name in ("items", "open_orders")}
    lines = api.order(evolved, given["sales"], given["stock"], **beside)
    held = {sku: (line.on_hand, line.pipeline, line.deliveries) for sku, line in stock.items()}
    assert lines["order"].notna().all(), lines["reason"].tolist()
    return dict(zip(lines["sku"], lines["order"], strict=True)), held, history.demand.tolist()


@pytest.mark.parametrize("seed", range(12))
def test_irrelevant_columns_split_lines_and_shuffled_rows_change_no_order(evolved, tmp_path, seed):
    random, files = np.random.default_rng(seed), {}
    for name, frame in tables().items():
        files[name] = tmp_path / f"{name}.csv"
        disturbed(frame, random).to_csv(files[name], index=False)
    expected = orders(evolved, tables())
    assert sum(quantity > 0 for quantity in expected[0].values()) >= 3
    assert orders(evolved, files) == expected

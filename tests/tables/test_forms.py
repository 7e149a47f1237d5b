"""One shop's stock and open orders in many forms give its orders, or none with the cause."""

from datetime import date, timedelta
from random import Random

import pandas as pd
import pytest

from invevolve import api
from invevolve.errors import InputError
from tests.tables.test_cases import SALES

SKUS, TODAY = ["00101", "00102", "TEA-3"], date(2025, 4, 11)
HEADINGS = {
    "sku": ["sku", "Item No.", "Product"],
    "on_hand": ["on_hand", "Qty On Hand", "Bestand"],
    "quantity": ["quantity", "Qty Ordered", "Menge"],
    "committed": ["Reserved", "Qty allocated"],
    "on_order": ["Incoming", "Qty on PO"],
    "expiry": ["Expiry", "Best before", "MHD"],
    "condition": ["Disposition", "Stock status"],
    "unit": ["UoM", "Unit"],
    "order": ["PO", "Order Reference"],
    "status": ["Status", "PO State"],
    "received": ["Received", "Qty Delivered"],
    "due": ["ETA", "Expected Arrival"],
}
STRANGE = ["Xq", "Feld B", "Zeta"]


@pytest.fixture(scope="module")
def evolved():
    terms = {"lead_time": 5, "holding_cost": 1, "lost_sale_cost": 10}
    return api.evolve(SALES, rounds=0, reference="base-stock", **terms)


def in_some_unit(random, quantity, forms):
    sizes = [size for size in (2, 6, 12) if "units" in forms and not quantity % size]
    if sizes and random.random() < 0.7:
        size = random.choice(sizes)
        words = [f"Pack of {size}", f"BOX/{size}", f"CS{size}", *["crock"] * ("odd" in forms)]
        return quantity // size, random.choice(words)
    return quantity, random.choice(["EA", "pcs"])


def stock_rows(random, on_hand, forms):
    for sku, total in on_hand.items():
        part = random.randrange(total) * ("lots" in forms)
        lots = [(total - part, 200, "Sellable"), *[(part, 90, "OK")] * bool(part)]
        lots += [(48, -3, "Sellable")] * ("lots" in forms)
        bad = random.choice(["Damaged", "QC hold", *["Wonky"] * ("odd" in forms)])
        lots += [(36, 50, bad)] * ("conditions" in forms)
        for quantity, days, condition in lots:
            reserved = 12 * ("committed" in forms)
            count, unit = in_some_unit(random, quantity + reserved, forms)
            row = {"sku": sku, "on_hand": count, "unit": unit, "condition": condition}
            row["committed"] = (
                reserved * count // (quantity + reserved) * (quantity == total - part)
            )
            row["on_hand"] -= reserved * count // (quantity + reserved) - row["committed"]
            yield row | {"expiry": TODAY + timedelta(days)}


def order_rows(random, coming, forms):
    ended = ["Cancelled", "Closed", "Refused", "Draft", *["Limbo"] * ("odd" in forms)]
    documents = [("Open", 2, coming), ("Confirmed", 90, dict.fromkeys(SKUS[:2], 60))]
    documents += [(random.choice(ended), 3, dict.fromkeys(SKUS, 24))] * ("statuses" in forms)
    random.shuffle(documents)
    for number, (status, days, lines) in enumerate(documents):
        head = {"order": f"P{number}", "status": status, "due": TODAY + timedelta(days)}
        for at, (sku, quantity) in enumerate(lines.items()):
            came = 12 * ("received" in forms)
            count, unit = in_some_unit(random, quantity + came, forms)
            line = {"sku": sku, "quantity": count, "unit": unit}
            line["received"] = came * count // (quantity + came)
            is_bare = at and "headers" in forms
            yield ({"order": head["order"] * ("numbered" in forms)} if is_bare else head) | line


def written(random, rows, forms, path):
    needs = {"unit": "units", "expiry": "lots", "condition": "conditions", "status": "statuses"}
    needs |= {"committed": "committed", "received": "received"}
    frame = pd.DataFrame(rows)
    frame = frame[[name for name in frame if name not in needs or needs[name] in forms]]
    headings = {name: random.choice(HEADINGS[name]) for name in frame}
    if "strange" in forms:
        headings[random.choice(list(headings))] = random.choice(STRANGE)
    frame.rename(columns=headings).to_csv(path, index=False, sep=random.choice(",;\t"))
    return path


FORMS = ["units", "lots", "conditions", "committed", "statuses", "received", "headers", "numbered"]


@pytest.mark.parametrize("seed", range(4))
def test_each_form_gives_the_clean_order_or_none(evolved, tmp_path, seed):
    random = Random(seed)
    on_hand, coming = ({sku: 6 * random.randint(1, 3) for sku in SKUS} for _ in range(2))

    def ordered(forms):
        stock = written(random, stock_rows(random, on_hand, forms), forms, tmp_path / "stock.csv")
        orders = written(random, order_rows(random, coming, forms), forms, tmp_path / "open.csv")
        return api.order(evolved, SALES, stock, open_orders=orders, date=TODAY)

    clean = ordered(())["order"].tolist()
    assert min(clean) > 0
    for _ in range(30):
        doubtful = [form for form in ("odd", "strange") if random.random() < 0.4]
        forms = [*random.sample(FORMS, random.randint(1, 5)), *doubtful]
        try:
            lines = ordered(forms)
        except InputError as error:
            assert "strange" in forms and "column" in str(error), forms
            continue
        for order, reason, right in zip(lines["order"], lines["reason"], clean, strict=True):
            if pd.isna(order):
                assert doubtful and ".csv, row " in reason, (forms, reason)
            else:
                assert order == right, (forms, reason, [p.read_text() for p in tmp_path.iterdir()])

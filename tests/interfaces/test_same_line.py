"""A SKU gets the same line however it is asked for, and whichever others are asked for with it."""

import json
from functools import partial

import numpy as np
import pandas as pd
import pytest

import invevolve
from invevolve.orders.purchase_list import COLUMNS, as_table
from invevolve.tables import read_stock
from invevolve_cli.main import main
from invevolve_services.client import Client, Credentials
from invevolve_services.wire.orders import purchase_lines
from tests.cohorts import policy_source
from tests.http.shop import TOKENS

DATES = pd.date_range("2024-01-01", periods=130)
EPOCH, TODAY = 100, 106
SKUS = [f"s{number:02d}" for number in range(16)]
LATE, NEW, SUCCESSOR = SKUS[:3]
BY_THE_GROUP = policy_source(
    """
    level = sum(kwargs["past_group_demand"][-2:]) + sum(demand_history[-14:]) / 7
    return max(level - on_hand_inventory - sum(pipeline_inventory), 0)
    """,
)


def sales_until(seed, stop):
    """Two aisles with promotions and stock-outs. Three SKUs are too young for the epoch."""
    random, shape = np.random.default_rng(seed), (len(SKUS), len(DATES))
    promo = (random.random((len(SKUS), len(DATES) // 5)) < 0.25).repeat(5, axis=1)
    demand = random.poisson(random.uniform(3, 20, (len(SKUS), 1)) * (1 + 2 * promo))
    stock_out = random.random(shape) < 0.05
    columns = {"demand": demand // (1 + 2 * stock_out), "promo": promo, "stock_out": stock_out}
    index = pd.MultiIndex.from_product([SKUS, DATES], names=["sku", "date"])
    rows = pd.DataFrame({name: 1 * t.ravel() for name, t in columns.items()}, index).reset_index()
    launch = rows.sku.map({LATE: DATES[EPOCH - 4], NEW: DATES[EPOCH + 2], SUCCESSOR: DATES[EPOCH]})
    rows = rows[~(rows.date < launch) & (launch.fillna(DATES[0]) < DATES[stop])]
    known = rows.date < DATES[stop]
    return rows.assign(demand=rows.demand.where(known), stock_out=rows.stock_out.where(known))


def flags(options):
    return [f"--{name.replace('_', '-')}={value}" for name, value in options.items()]


def by_sku(table):
    table = table if isinstance(table, pd.DataFrame) else as_table(table)
    return {
        line["sku"]: line for line in json.loads(table[list(COLUMNS)].to_json(orient="records"))
    }


class Interfaces:
    """One cohort, evolved alike on a laptop and in the services. Each way takes a stock file."""

    def __init__(self, shop, folder, capsys, items, options):
        self.shop, self.folder, self.capsys, self.name = shop, folder, capsys, folder.name
        self.address, self.items, self.terms = shop.process.address, items, {}
        self.client = Client(self.address, Credentials(token=TOKENS["administer"]))
        self.options, self.receipts, self.suppliers = options, None, None

    @property
    def tables(self):
        tables = {name: getattr(self, name) for name in ("items", "receipts", "suppliers")}
        return {name: table for name, table in tables.items() if table is not None}

    def evolve(self, sales):
        invevolve.evolve(sales, out=self.folder / "out", **self.tables, **self.options)
        self.epoch = self.feed(sales, **self.options, every=0, drift=0, start_epoch=True)[
            "epoch_id"
        ]
        assert self.client.wait(self.name, self.epoch).state == "succeeded"

    def feed(self, sales, **fields):
        files = {}
        for name, table in {"sales": sales, **self.tables}.items():
            table.to_csv(self.folder / f"{name}.csv", index=False)
            files[name] = (self.folder / f"{name}.csv").read_bytes()
        answer = self.shop.api.post(f"/cohorts/{self.name}/sales", files=files, data=fields)
        assert answer.is_success, answer.text
        return answer.json()

    def _run(self, *arguments):
        code = main([*map(str, arguments), "--strict", f"--out={self.folder}/list.parquet"])
        self.capsys.readouterr()
        lines = by_sku(pd.read_parquet(self.folder / "list.parquet"))
        assert code == 3 * any(line["order"] is None for line in lines.values())
        return lines

    def command(self, stock):
        files = {name: self.folder / f"{name}.csv" for name in self.tables} | {"stock": stock}
        tables = self.folder / "sales.csv", *flags(files)
        return self._run("order", self.folder / "out", *tables, *flags(self.terms))

    def python(self, stock):
        tables = self.folder / "out", self.folder / "sales.csv", stock
        return by_sku(invevolve.order(*tables, **self.tables, **self.terms))

    def fetch_orders(self, stock):
        where = "--server", self.address, "--cohort", self.name
        return self._run("fetch-orders", *where, "--stock", stock)

    def grpc(self, stock):
        lines = read_stock(stock)
        uncounted = [sku for sku in self.items.sku if sku not in lines]
        return by_sku(purchase_lines(self.client.orders(self.name, lines, uncounted=uncounted)))

    def http(self, stock):
        at, files = f"/cohorts/{self.name}/orders?format=csv", {"stock": stock.read_bytes()}
        (path := self.folder / "list.csv").write_bytes(self.shop.api.post(at, files=files).content)
        texts = dict.fromkeys(("reason", "flags", "supplier", "purchase_order"), "")
        return by_sku(pd.read_csv(path, dtype=dict.fromkeys(texts, "str")).fillna(texts))

    def agreed_lines(self, stock, alone):
        """What every way gives for the whole `stock`, and for each SKU of `alone` by itself."""
        ways = self.command, self.python, self.fetch_orders, self.grpc, self.http
        stock.to_csv(path := self.folder / "stock.csv", index=False)
        lines = self.python(path)
        for way in ways:
            assert way(path) == lines, way.__name__
        for sku in alone:
            stock[stock.sku == sku].to_csv(path, index=False)
            for way in ways:
                assert way(path)[sku] == lines[sku], way.__name__
        for sku, line in read_stock(stock).items() if self.suppliers is None else ():
            (asked,) = by_sku(purchase_lines(self.client.orders(self.name, {sku: line}))).values()
            assert asked == lines[sku]
        return lines


@pytest.mark.parametrize(
    ("seed", "search"),
    [(0, {"reference": BY_THE_GROUP, "rounds": 0}), (1, {"gate": "none", "rounds": 3})],
    ids=["a rule on its group", "evolved rules"],
)
def test_one_line_for_each_sku(seed, search, shop, tmp_path, capsys, monkeypatch):
    monkeypatch.setenv("INVEVOLVE_TOKEN", TOKENS["administer"])
    random, until = np.random.default_rng(seed), partial(sales_until, seed)
    items = pd.DataFrame({"sku": SKUS, "category": ["tea", "jam"] * 8, "unit_cost": 2.5})
    items["predecessor"] = items.sku.map({SUCCESSOR: SKUS[-1]})
    options = {"lead_time": 2, "holding_cost": 1, "lost_sale_cost": 10, "known_ahead": "promo"}
    asked = Interfaces(shop, tmp_path, capsys, items, options | search)
    asked.evolve(until(EPOCH))
    asked.feed(until(TODAY))

    run = invevolve.backtest(until(TODAY + 1), start=DATES[EPOCH], items=items, **asked.options)
    ledger = run.ledger.query("arm == 'deployed'")
    yesterday, today = (
        ledger[ledger.date == str(day.date())].set_index("sku") for day in DATES[TODAY - 1 :][:2]
    )
    stock = pd.DataFrame({"on_hand": today.on_hand, "arrives_in_1": yesterday.order}).reset_index()
    before = asked.agreed_lines(stock, alone=[NEW, random.choice(SKUS[3:])])
    assert {sku: line["order"] for sku, line in before.items()} == today.order.to_dict()
    assert all(before[sku]["status"] == "uncertified" for sku in (LATE, NEW, SUCCESSOR))

    asked.terms = {"holding_cost": 3, "pack_size": int(random.integers(2, 7)), "lead_time": 3}
    asked.items = items.assign(max_order=items.sku.map({SKUS[5]: 12}))
    asked.feed(until(TODAY), **asked.terms)
    missing = random.choice(SKUS[6:], 3, replace=False).tolist()
    stock = stock[~stock.sku.isin(missing)].assign(on_hand=lambda table: table.on_hand // 4)
    after = asked.agreed_lines(stock, alone=[LATE, SUCCESSOR, SKUS[5]])
    assert {sku for sku, line in after.items() if line["order"] is None} == set(missing)
    assert after[NEW]["order"] > 0 and 0 < after[SKUS[5]]["order"] <= 12
    assert not any((line["order"] or 0) % asked.terms["pack_size"] for line in after.values())

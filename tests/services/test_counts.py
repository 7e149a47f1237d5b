"""The stock of each request marks stock-outs as it does in a folder, and stays with the cohort."""

import shutil
from datetime import date

import pytest
import sqlalchemy as sa

import invevolve
from invevolve.deployment import folder
from invevolve.orders.purchase_list import as_table
from invevolve.stockouts.flags import COUNTED
from invevolve.tables import read_sales, read_stock
from invevolve_services.client import RefusedError
from invevolve_services.store import counts, removal, schema
from invevolve_services.wire.orders import purchase_lines
from tests.services.desk import NAME
from tests.stockouts.shop import OPTIONS, START, STOP, Shop


def asked(desk, stock, name=NAME, **options):
    return as_table(purchase_lines(desk.client.orders(name, read_stock(stock), **options)))


def feed(desk, sales):
    desk.client.submit(NAME, read_sales(sales), start_epoch=False, force=True)


def expire(desk):
    desk.configure(retention_days=1)
    with desk.database.write() as connection:
        connection.execute(sa.update(schema.orders).values(at=0))
        removal.apply_retention(connection, NAME)
    assert not list(desk.client.order_records(NAME))


def same(first, second):
    return first[["order", "days_of_cover"]].equals(second[["order", "days_of_cover"]])


@pytest.fixture
def shop(desk, tmp_path):
    """It has ordered on every third day, from the services and from a folder."""
    shop, out = Shop(), tmp_path / "out"
    invevolve.evolve(shop.sales(START), out=out, **OPTIONS)
    epoch = desk.client.submit(NAME, read_sales(shop.sales(START)), **OPTIONS, every=0, drift=0)
    desk.finish(epoch.epoch_id, folder.load(out)["default"])

    def order(day):
        feed(desk, shop.sales(day))
        if day % 3:
            return None
        stock, wrong = shop.stock(day), shop.stock(day).assign(on_hand=500)
        asked(desk, wrong)
        asked(desk, stock[:9])
        asked(desk, stock[9:])
        asked(desk, wrong, preview=True)
        with pytest.raises(RefusedError):
            asked(desk, wrong, today=date(2030, 1, 1))
        return invevolve.order(out, shop.sales(day), stock)

    feed(desk, shop.play(order).sales(STOP))
    return shop


def test_a_line_is_the_laptops_through_retention_retraction_and_export(desk, shop, tmp_path):
    sales, stock, client = shop.sales(STOP), shop.stock(STOP), desk.client
    expected = invevolve.order(tmp_path / "out", sales, stock)
    assert same(asked(desk, stock), expected)
    shutil.rmtree(tmp_path / "out" / "counts")
    assert not same(invevolve.order(tmp_path / "out", sales, stock), expected)

    expire(desk)
    feed(desk, sales.assign(demand=sales.demand + 1))
    client.retract(NAME)
    assert same(asked(desk, stock), expected)

    client.import_cohort("copy", client.export_cohort(NAME))
    assert same(asked(desk, stock, "copy"), expected)


def test_a_count_after_a_closed_day_is_of_the_day_that_was_asked_for(lite, tmp_path):
    shop = Shop()
    shop.sold[:, 6::7], shop.sold[:, START] = 0, 3
    invevolve.evolve(shop.sales(START - 1), out=tmp_path, **OPTIONS)
    epoch = lite.client.submit(NAME, read_sales(shop.sales(START - 1)), **OPTIONS, every=0, drift=0)
    lite.finish(epoch.epoch_id, folder.load(tmp_path)["default"])
    asked(lite, shop.stock(START).assign(on_hand=3), today=shop.date(START))
    # The record expires before the sales of its day come.
    expire(lite)
    feed(lite, shop.sales(START + 1))
    marks = lite.database.query(counts.marked_sales, NAME, 2).features[COUNTED]
    assert marks[:, START].all() and not marks[:, :START].any()

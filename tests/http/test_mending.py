"""Mending a reading in a real browser, on the page where the file was dropped."""

from playwright.sync_api import expect

from tests.http.shop import stock
from tests.http.test_console import PATIENT, drop, page  # noqa: F401
from tests.report.test_report import browser, pytestmark  # noqa: F401


def test_a_stock_table_is_mended_and_the_cohort_keeps_the_reading(page, shop):  # noqa: F811
    shop.evolve("cocoa", rounds=0)
    plain = shop.api.post("/cohorts/cocoa/orders", files={"stock": ("s.csv", stock())}).json()
    rows = [f"{row},Sellable" for row in stock().splitlines()[1:]]
    odd = "\n".join(["sku,Lager,Status", *rows, "sku00002,500,Wonky"])
    page.goto(f"{shop.url}#/cohorts/cocoa/orders")
    drop(page, "Drop today's stock, or", "lager.csv", odd.encode())
    expect(page.get_by_role("alert")).to_contain_text("no on_hand column", **PATIENT)

    page.get_by_label("Role of Lager").select_option("on_hand")
    line = page.get_by_role("row", name="sku00002")
    expect(line).to_contain_text("'Wonky' could be sellable", **PATIENT)
    page.get_by_label("Meaning of Wonky").select_option("unsellable")
    expect(line).to_contain_text("left out 500", **PATIENT)

    page.get_by_role("button", name="Keep this reading").click()
    expect(page.get_by_text("will read later tables alike")).to_be_visible()
    later = shop.api.post("/cohorts/cocoa/orders", files={"stock": ("s.csv", odd)}).json()
    quantities = [[order["quantity"] for order in its["orders"]] for its in (plain, later)]
    assert quantities[0] == quantities[1] and sum(quantities[0]) > 0

"""A planner's day in a real browser: every page tells the truth, and can do what it asks for."""

import io
from datetime import date, timedelta

import pandas as pd
import pytest
from playwright.sync_api import expect

from tests.http.shop import ODD_SKU, SETTINGS, TOKENS, Shop, sales, stock
from tests.http.test_console import PATIENT, drop, page, signed_in  # noqa: F401
from tests.report.test_report import browser, pytestmark  # noqa: F401
from tests.services.fleet import eventually

STOCK_ZONE = "Columns sku and on_hand, after"


@pytest.fixture(autouse=True)
def _patient():
    expect.set_options(**PATIENT)
    yield
    expect.set_options(timeout=None)


def confirm(page, action, reason="because"):  # noqa: F811
    page.get_by_role("button", name=action, exact=True).first.click()
    dialog = page.get_by_role("dialog")
    said = dialog.inner_text()
    dialog.get_by_label("Reason").fill(reason)
    dialog.get_by_role("button", name=action).click()
    return said


def state(shop, name):
    return shop.api.get(f"/cohorts/{name}").json()["cohort"]


def feed(shop, name, start, stop):
    shop.submit(name, sales(start, stop)).raise_for_status()
    eventually(lambda: state(shop, name)["watched_days"] == stop - 160)


def card(page, title):  # noqa: F811
    return page.locator(".card").filter(has=page.get_by_text(title, exact=True)).locator("strong")


def test_a_decision_names_its_share_and_fails_once_the_cohort_has_changed(page, shop):  # noqa: F811
    shop.evolve("staged", gate="none", rollout="20%")
    page.goto(f"{shop.url}#/cohorts/staged")
    page.get_by_text("Its SKUs").click()
    expect(page.locator("details[open] tbody tr")).to_have_count(1)
    shop.api.post("/cohorts/staged/widen").raise_for_status()  # a colleague is quicker
    assert "goes to 40%" in confirm(page, "Widen")
    expect(page.get_by_role("alert")).to_contain_text("Nothing was done")
    assert state(shop, "staged")["rollout_share"] == 0.4

    shop.api.patch("/cohorts/staged/settings", json={"mode": "approval", "start_epoch": True})
    waiting = eventually(lambda: state(shop, "staged")["waiting_epoch"])
    page.goto(f"{shop.url}#/cohorts/staged/epochs/{waiting}")
    assert "on 40% of the SKUs" in confirm(page, "Approve")
    expect(page.locator("header .badge")).to_have_text("staged")
    assert state(shop, "staged")["rollout_share"] == 0.4
    shop.api.post("/cohorts/staged/rollback", json={"reason": "it lost"})
    page.reload()
    expect(page.locator("header .badge")).to_have_text("rolled back")
    expect(page.locator(".notice.good")).to_have_count(0)


def test_the_list_on_screen_is_the_one_that_is_downloaded(page, shop):  # noqa: F811
    shop.evolve("listed", gate="none", pack_size=2)
    page.goto(f"{shop.url}#/cohorts/listed/orders")
    drop(page, STOCK_ZONE, "stock.csv", (stock() + "brand-new,0\n").encode())
    line = page.get_by_role("row", name="sku00001")
    expect(page.get_by_role("columnheader", name="Packs")).to_be_visible()
    shown = line.locator("strong").inner_text()
    line.get_by_role("link").click()
    expect(page.get_by_text(f"On the purchase list for 2024-06-09: {shown};")).to_be_visible()
    page.go_back()
    page.get_by_role("link", name="brand-new").click()
    expect(page.get_by_text("It has no sales in this cohort yet")).to_be_visible()
    page.go_back()
    expect(line).to_be_visible()

    shop.api.post("/cohorts/listed/rollback").raise_for_status()
    page.get_by_role("button", name="Download CSV").click()
    expect(page.get_by_text("Nothing was downloaded or recorded")).to_be_visible()
    assert shop.api.get("/cohorts/listed/orders").json()["records"] == []
    expect(page.locator("header .badge")).to_have_text("rolled back")
    for _ in range(2):
        with page.expect_download() as download:
            page.get_by_role("button", name="Download CSV").click()
    bought = pd.read_csv(download.value.path()).set_index("sku")["order"]
    assert bought["sku00001"] == int(line.locator("strong").inner_text())

    shop.api.patch("/cohorts/listed/settings", json={"pack_size": 7}).raise_for_status()
    line.get_by_role("link").click()
    expect(page.get_by_role("row", name="2024-06-09")).to_contain_text("fetched 2 times")
    expect(page.locator("dt:text('Pack size') + dd")).to_have_text("7")


def test_what_a_message_asks_for_can_be_done_on_its_page(page, shop):  # noqa: F811
    shop.evolve("asking", rounds=0)
    page.goto(f"{shop.url}#/cohorts/asking/orders")
    due = b"sku,quantity,due_date\nsku00001,5,07/08/2024\n"
    drop(page, STOCK_ZONE, "open.csv", due)
    alert = page.get_by_role("alert")
    expect(alert).to_contain_text("looks like open orders")
    expect(alert).to_contain_text("in “Ignore columns”")
    alert.get_by_role("button", name="Go to the field").click()
    page.keyboard.type("stock.due_date")
    page.keyboard.press("Tab")
    expect(page.get_by_role("row", name="sku00001")).to_be_visible()
    page.get_by_role("button", name="Remove", exact=True).click()
    expect(page.get_by_role("row", name="sku00001")).to_have_count(0)

    page.get_by_label("Ignore columns").fill("")
    drop(page, STOCK_ZONE, "stock.csv", stock().encode())
    page.locator("[name=date]").fill("2024-06-20")
    expect(alert).to_contain_text("add any sales that are missing")
    alert.get_by_role("link", name="Add sales").click()

    misdated = pd.read_csv(io.BytesIO(sales(160, 161))).dropna().assign(date="2024-05-09")
    drop(page, "Drop a sales file", "typo.csv", misdated.to_csv(index=False).encode())
    page.get_by_role("button", name="Store these sales").click()
    expect(alert).to_contain_text("If that is right, store it anyway.")
    page.get_by_role("link", name="asking", exact=True).click()
    expect(alert).to_contain_text("The latest sales were refused")
    assert "--" not in page.locator("main").inner_text()
    confirm(page, "Dismiss")
    expect(alert).to_have_count(0)


def test_sales_can_be_stored_again_after_a_retraction_whose_warnings_show(page, shop):  # noqa: F811
    shop.evolve("again", rounds=0)
    page.goto(f"{shop.url}#/cohorts/again/sales")
    drop(page, "Drop a sales file", "monday.csv", sales(160, 161))
    for _ in range(2):
        with page.expect_response(lambda response: response.url.endswith("/sales")):
            page.get_by_role("button", name="Store these sales").click()
        assert state(shop, "again")["today"] == "2024-06-10"
        shop.api.post("/cohorts/again/retract").raise_for_status()
    for start in (160, 161):
        shop.submit("again", sales(start, start + 1)).raise_for_status()
    page.goto(f"{shop.url}#/cohorts/again")
    page.get_by_role("button", name="Sales received").click()
    page.get_by_role("row", name="standing").nth(1).get_by_role("button", name="Retract").click()
    page.get_by_label("Reason").fill("  ")
    page.get_by_role("dialog").get_by_role("button", name="Retract").click()
    page.get_by_label("Reason").fill("a typo")
    page.get_by_role("dialog").get_by_role("button", name="Retract").click()
    expect(page.get_by_text("No SKU now has a row for 1 day")).to_be_visible()


def test_a_loss_is_itemised_for_the_chosen_dates_with_one_sign_on_every_page(page, shop):  # noqa: F811
    shop.evolve("fresh", gate="none", shelf_life=3, waste_cost=2, order_cost=4, every=0, drift=0)
    feed(shop, "fresh", 160, 166)
    page.goto(f"{shop.url}#/cohorts/fresh")
    page.get_by_label("From").fill("2024-06-12")
    expect(page.get_by_text("in 3 days")).to_be_visible()
    total = shop.api.get("/cohorts/fresh/results?first_date=2024-06-12").json()["total"]

    def number(cell):
        return float(cell.inner_text().replace("\N{MINUS SIGN}", "-").replace(",", ""))

    for title, item in (("Waste", "waste"), ("Orders and freight", "ordering"), ("Saved", "total")):
        saved = total["reference"][item] - total["costs"][item]
        assert number(card(page, title)) == pytest.approx(saved, rel=0.01)
    page.get_by_label("From").fill("")
    expect(page.get_by_text("in 6 days")).to_be_visible()
    _, saved, holding, *_ = page.get_by_role("row", name="sku00001").locator("td").all_inner_texts()
    page.get_by_role("link", name="sku00001").click()
    expect(card(page, "Saved so far")).to_have_text(saved)
    expect(page.get_by_text(f"Holding {holding}")).to_be_visible()


def test_shadow_shows_what_it_would_have_saved_also_on_a_phone(page, shop):  # noqa: F811
    shop.evolve("shadowed", gate="none", mode="shadow", every=0, drift=0)
    feed(shop, "shadowed", 160, 170)
    saving = f"{state(shop, 'shadowed')['realised_saving']:.1%}"
    page.set_viewport_size({"width": 375, "height": 700})
    page.reload()
    cell = page.get_by_role("row", name="shadowed").get_by_text(f"{saving} if live")
    assert (box := cell.bounding_box())["x"] + box["width"] < 375
    page.goto(f"{shop.url}#/cohorts/shadowed")
    expect(card(page, "Would have saved").first).to_have_text(saving)
    assert page.evaluate("document.documentElement.scrollWidth") <= 375


def test_a_list_is_past_from_midnight_on_the_planners_clock(browser, shop):  # noqa: F811
    shop.evolve("midnight", rounds=0)
    for time, count in (("2024-06-09T23:50+09:00", 0), ("2024-06-10T00:10+09:00", 1)):
        with signed_in(browser, shop.url, TOKENS["administer"], timezone_id="Asia/Tokyo") as tokyo:
            tokyo.clock.set_fixed_time(time)
            tokyo.goto(f"{shop.url}#/cohorts/midnight/orders")
            drop(tokyo, STOCK_ZONE, "stock.csv", stock().encode())
            expect(tokyo.get_by_role("link", name=ODD_SKU)).to_be_visible()
            assert tokyo.get_by_text("2024-06-09 has passed").count() == count


def test_the_first_run_keeps_its_ticks_and_takes_a_target_in_per_cent(page, shop):  # noqa: F811
    page.goto(f"{shop.url}#/new")
    drop(page, "CSV, Excel, Parquet", "target.csv", sales(0, 13))
    expect(page.get_by_text("1 day too short for any SKU")).to_be_visible()
    drop(page, "CSV, Excel, Parquet", "target.csv", sales())
    expect(page.get_by_text("2024-06-08").first).to_be_visible()
    page.get_by_role("checkbox", name="promo").check()
    page.get_by_text("More tables").click()
    drop(page, "Each SKU's costs", "items.csv", b"sku,lead_time\nsku00001,3\n")
    expect(page.get_by_text("The tables give it for 1 SKU")).to_be_visible()
    for name, value in {"lead_time": 2, "holding_cost": 1, "target_fill_rate": 98}.items():
        page.locator(f"[name={name}]").fill(str(value))
    page.get_by_role("button", name="Find a policy").click()
    expect(page.get_by_role("heading", name="Epoch ")).to_be_visible()
    settings = shop.api.get("/cohorts/target").json()["settings"]
    assert (settings["target_fill_rate"], settings["known_ahead"]) == (0.98, ["promo"])


def test_the_overview_hides_no_trouble(browser, tmp_path):  # noqa: F811
    current = pd.DataFrame({"date": [date.today() - timedelta(n) for n in (2, 1)], "sku": "A"})
    with Shop(tmp_path) as own:
        for name in "abcdefghij":
            own.submit(name, sales(0, 20), **SETTINGS).raise_for_status()
        table = current.assign(demand=1, promo=0).to_csv(index=False)
        own.submit("current", table, **SETTINGS).raise_for_status()
        page = browser.new_page()
        page.clock.install()
        page.goto(own.url)
        page.get_by_label("Token").fill(TOKENS["view"])
        page.get_by_role("button", name="Sign in").click()
        page.get_by_text("2 more concerns").click()
        expect(
            page.get_by_text("The sales end before 2024-01-21").filter(visible=True)
        ).to_have_count(10)
    page.clock.fast_forward(20_000)
    expect(page.get_by_role("alert")).to_contain_text("The scheduler has not answered since")
    page.close()


def test_one_day_is_not_stored_as_a_week(page, shop):  # noqa: F811
    shop.submit("weekly", sales(0, 140), **SETTINGS, period="week").raise_for_status()
    page.goto(f"{shop.url}#/cohorts/weekly/sales")
    drop(page, "CSV, Excel, Parquet", "monday.csv", sales(140, 141))
    expect(page.get_by_role("alert")).to_contain_text("give all of its days together")
    drop(page, "CSV, Excel, Parquet", "week.csv", sales(140, 147))
    page.get_by_role("button", name="Store these sales").click()
    expect(page.get_by_text("The sales end before 2024-05-27")).to_be_visible()

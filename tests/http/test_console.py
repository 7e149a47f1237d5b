"""The console in a real browser."""

import base64
from contextlib import contextmanager

import httpx
import pandas as pd
import pytest
from playwright.sync_api import expect

from invevolve_services.limits import MAX_UPLOAD_BYTES, MIB
from tests.cohorts import COSTS, policy_source
from tests.http.receiver import receiver
from tests.http.shop import MARKUP, ODD_SKU, SETTINGS, TOKENS, sales, stock
from tests.report.test_report import browser, pytestmark  # noqa: F401
from tests.services.fleet import eventually
from tests.shop.worlds import START
from tests.suppliers import worlds as suppliers

_DROP = """([name, content]) => {
  const transfer = new DataTransfer();
  transfer.items.add(new File([Uint8Array.from(atob(content), (c) => c.charCodeAt(0))], name));
  return transfer;
}"""
PATIENT = {"timeout": 120_000}


@contextmanager
def signed_in(browser, url, token, **options):  # noqa: F811
    """No script may fail, and nothing may be asked of another server."""
    page, problems = browser.new_page(**options), []
    page.on("pageerror", lambda error: problems.append(str(error)))
    page.on("console", lambda m: m.type == "error" and _note(problems, m.text))
    page.on("request", lambda r: url in r.url or problems.append(r.url))
    page.goto(url)
    page.get_by_label("Token").fill(token)
    page.get_by_role("button", name="Sign in").click()
    expect(page.get_by_role("button", name="Sign out")).to_be_visible(**PATIENT)
    yield page
    page.close()
    assert not problems


@pytest.fixture
def page(browser, shop):  # noqa: F811
    with signed_in(browser, shop.url, TOKENS["administer"]) as page:
        yield page


def _note(problems, text):
    """The browser also logs each refusal, which the console is meant to show."""
    if "status of 4" not in text:
        problems.append(text)


def drop(page, zone, name, content):
    transfer = page.evaluate_handle(_DROP, [name, base64.b64encode(content).decode()])
    page.get_by_text(zone).dispatch_event("drop", {"dataTransfer": transfer})


def shows_as_text(page, text):
    expect(page.get_by_text(text).first).to_be_visible()
    assert page.locator("main img").count() == 0 and "owned" not in page.title().replace(MARKUP, "")


def test_from_a_dropped_file_to_an_approval_and_a_purchase_list(page, shop):
    page.locator("nav").get_by_role("link", name="New cohort").click()
    drop(page, "Drop a sales file", "broken.csv", b"when,what\n1,2\n")
    expect(page.get_by_role("alert")).to_contain_text("broken.csv", **PATIENT)
    drop(page, "CSV, Excel, Parquet", "tea.csv", sales())
    shows_as_text(page, ODD_SKU)
    page.get_by_text("More settings").click()
    page.get_by_role("checkbox", name="promo").check()
    for name, value in {**COSTS, "rounds": 2}.items():
        page.locator(f"[name={name}]").fill(str(value))
    page.get_by_role("button", name="Find a policy").click()

    expect(page.get_by_text("With 95% confidence")).to_be_visible(**PATIENT)
    expect(page.get_by_text("Stock value, with orders")).to_be_visible()
    assert not shop.api.get("/cohorts/tea").json()["cohort"]["live_epoch"]
    page.get_by_role("button", name="Approve").click()
    page.get_by_label("Reason").fill(f"Looks right {MARKUP}")
    page.get_by_role("dialog").get_by_role("button", name="Approve").click()

    page.get_by_role("link", name="Purchase list").click()
    drop(page, "Drop today's stock, or", "stock.csv", stock().encode())
    excel = page.get_by_role("button", name="Download for Excel")
    expect(excel).to_be_visible()
    assert shop.api.get("/cohorts/tea/orders").json()["records"] == []
    with page.expect_download() as download:
        excel.click()
    bought = pd.read_excel(download.value.path(), engine="calamine").set_index("sku")
    records = shop.api.get("/cohorts/tea/orders").json()["records"]
    assert bought["order"].to_dict() == {r["order"]["sku"]: r["order"]["quantity"] for r in records}
    assert bought["order"].sum() > 0 and "certified" in set(bought["status"])

    page.get_by_role("link", name=ODD_SKU).click()
    expect(page.get_by_role("img", name="Stock and orders")).to_be_visible()
    shows_as_text(page, ODD_SKU)
    shop.api.post("/cohorts/tea/orders", json={"stock": [{"sku": "unknown", "on_hand": 0}]})
    page.get_by_role("link", name="tea", exact=True).click()
    expect(page.get_by_role("row", name="unknown")).to_contain_text("unanswered")
    page.get_by_role("button", name="Audit log").click()
    shows_as_text(page, f"Looks right {MARKUP}")
    page.locator("header").get_by_role("link", name="Add sales").click()
    drop(page, "Drop a sales file", "monday.csv", sales(160, 161))
    page.get_by_role("button", name="Store these sales").click()
    expect(page.get_by_text("The sales end before 2024-06-10")).to_be_visible()
    page.locator("nav").get_by_role("link", name="Cohorts").click()
    expect(page.get_by_role("row", name="tea")).to_contain_text("live")


@pytest.fixture(scope="module")
def bought(shop):
    """The stock of a cohort with suppliers, of which one has plenty and one has markup."""
    world = suppliers.world_with()
    given, stock = suppliers.options_of(world), suppliers.stock_of(world, 1)
    tables = {"sales": world.sales(START), "items": given["items"], "suppliers": given["suppliers"]}
    files = {
        n: t.replace("supplier 2", MARKUP).to_csv(index=False).encode() for n, t in tables.items()
    }
    fields = {name: given[name] for name in COSTS} | suppliers.SEARCH | {"start_epoch": True}
    shop.api.post("/cohorts/bought/sales", files=files, data=fields).raise_for_status()
    eventually(lambda: shop.api.get("/cohorts/bought").json()["cohort"]["live_epoch"], "the epoch")
    stock.loc[given["items"].supplier == "supplier 1", "on_hand"] *= 40
    return stock.to_csv(index=False).encode()


def test_each_supplier_has_a_purchase_order_and_each_line_its_arithmetic(page, shop, bought):
    page.goto(f"{shop.url}#/cohorts/bought/orders")
    drop(page, "Drop today's stock, or", "stock.csv", bought)
    given = {"files": {"stock": bought}, "data": {"preview": True}}
    answer = shop.api.post("/cohorts/bought/orders", **given).json()
    for order in answer["purchase_orders"]:
        shown = page.get_by_role("group", name=order["supplier"])
        verdict, _, why = order["reason"].partition(": ")
        expect(shown.locator(".badge").first).to_have_text(verdict)
        expect(shown).to_contain_text(why, ignore_case=True)
        if order["lines"]:
            expect(shown.locator(".total")).to_have_text(f"{order['total']:,.2f}")
            freight = f"{order['freight']:,.2f} of" if order["freight"] else "no"
            expect(shown).to_contain_text(f"and {freight} freight")
    shows_as_text(page, MARKUP)
    assert [order["supplier"] for order in answer["purchase_orders"] if not order["lines"]]
    line = next(line for line in answer["orders"] if line["quantity"] and line["working"]["lost"])
    row = page.get_by_role("group", name=line["supplier"]).get_by_role("row", name=line["sku"])
    expect(row).to_be_visible()
    cells = row.locator(".number").all_inner_texts()[:8]
    order, *steps = (float(text.replace("\N{MINUS SIGN}", "-")) for text in cells)
    assert order == line["quantity"]
    assert steps == pytest.approx(list(line["working"].values()), abs=0.051)


def test_two_plans_side_by_side(page, shop, bought):
    page.goto(f"{shop.url}#/cohorts/bought")
    page.get_by_role("link", name="Plan", exact=True).click()
    drop(page, "Drop today's stock, or", "stock.csv", bought)
    expect(page.get_by_role("img", name="As things stand: stock")).to_be_visible()
    page.get_by_text("Other costs and terms").click()
    page.locator("[name=lead_time]").fill("6")
    page.get_by_role("button", name="Work out the plan").click()
    expect(page.get_by_role("img", name="What if: risk")).to_be_visible()
    now, other = (
        shop.api.post("/cohorts/bought/plan", files={"stock": bought}, data=fields).json()["totals"]
        for fields in ({}, {"lead_time": 6})
    )
    assert other["lost_sales"] > now["lost_sales"]
    spend = [f"{totals['value'] + totals['freight']:,.2f}" for totals in (now, other)]
    cells = page.get_by_role("row", name="Spend, with freight").locator(".number")
    assert cells.all_inner_texts()[:2] == spend
    shows_as_text(page, MARKUP)
    page.get_by_role("button", name="sku0").last.click()
    chosen = page.get_by_role("button", name="sku0").last.inner_text()
    expect(page.get_by_role("heading", name=chosen)).to_be_visible()
    with page.expect_download() as download:
        page.get_by_role("button", name="Download for Excel").last.click()
    sheets = pd.read_excel(download.value.path(), sheet_name=None, engine="calamine")
    assert sheets["Spend"].value.sum() == pytest.approx(other["value"])


def test_an_oversized_file_is_refused_without_being_sent(page, tmp_path):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(MAX_UPLOAD_BYTES + 1)
    page.locator("nav").get_by_role("link", name="New cohort").click()
    page.set_input_files("[name=sales]", tmp_path / "huge.csv")
    expect(page.get_by_role("alert")).to_contain_text(
        f"That is over the limit of {MAX_UPLOAD_BYTES // MIB} MiB"
    )


def test_a_policy_with_markup_stays_text_and_can_be_rejected(page, shop):
    own = policy_source("return 9", top=f'"""{MARKUP}"""')
    epoch = shop.evolve("coffee", mode="approval", rounds=0, reference=own)
    page.goto(f"{shop.url}#/cohorts/coffee/epochs/{epoch['id']}")
    shows_as_text(page, MARKUP)
    expect(page.locator(".diff").first).to_contain_text(MARKUP)
    page.get_by_role("button", name="Reject").click()
    page.get_by_label("Reason").fill("Not yet")
    page.get_by_role("dialog").get_by_role("button", name="Reject").click()
    expect(page.get_by_text("Rejected: Not yet")).to_be_visible()


def test_a_page_on_another_origin_cannot_act(browser, serve_http):  # noqa: F811
    """With no tokens, being on loopback is all the credential that there is."""
    api = f"http://127.0.0.1:{serve_http()}/api/v1/cohorts/tea"
    files = {"sales": ("sales.csv", sales())}
    httpx.post(f"{api}/sales", files=files, data=SETTINGS, timeout=300).raise_for_status()
    with receiver(lambda _: (200, b"<!doctype html><title>Elsewhere</title>")) as (elsewhere, _):
        page = browser.new_page()
        pause = "(url) => fetch(url, { method: 'POST', mode: 'no-cors' }).catch(() => {})"
        for origin, takes_effect in ((elsewhere, False), (api.partition("/api")[0], True)):
            page.goto(origin)
            page.evaluate(pause, f"{api}/pause")
            assert httpx.get(api).json()["cohort"]["paused"] == takes_effect
        page.close()

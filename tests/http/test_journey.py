"""From sales to orders in a real browser, as in production: TLS, scoped tokens, two schedulers."""

import pandas as pd
from playwright.sync_api import expect

from tests.cohorts import COSTS
from tests.http.shop import sales, stock
from tests.http.test_console import PATIENT, drop, signed_in
from tests.http.test_planner import STOCK_ZONE, confirm
from tests.report.test_report import browser, pytestmark  # noqa: F401
from tests.services.certificates import Authority
from tests.services.fleet import Fleet

ROLES, INNER = ("administer", "approve", "order"), "inner-token-0123456789"


def test_three_people_on_two_schedulers(browser, postgres, tmp_path):  # noqa: F811
    authority, url = Authority(tmp_path), postgres.new_database()
    certificate, key = authority.issue("services")
    secrets = {"TLS_CERT": certificate, "TLS_KEY": key, "TLS_CA": authority.file}
    secrets |= {"WRITE_TOKEN": INNER, "TOKEN": INNER}
    scoped = "\n".join(f"{role} {role:-<20} roles={role} cohorts=tea" for role in ROLES)
    with Fleet(tmp_path, environment={f"INVEVOLVE_{k}": v for k, v in secrets.items()}) as fleet:
        schedulers = [
            fleet.add_scheduler(url, "--http-port=0", INVEVOLVE_SCOPED_TOKEN=scoped) for _ in "ab"
        ]
        first, second = (
            next(line["console"] for line in its.ready().log() if "console" in line)
            for its in schedulers
        )
        assert first.startswith("https://")

        def as_(role, address):
            return signed_in(browser, address, f"{role:-<20}", ignore_https_errors=True)

        with as_("administer", first) as page:
            page.get_by_role("link", name="Start with a sales file").click()
            drop(page, "CSV, Excel, Parquet", "tea.csv", sales())
            page.get_by_role("checkbox", name="promo").check(**PATIENT)
            for name, value in COSTS.items():
                page.locator(f"[name={name}]").fill(str(value))
            page.get_by_role("button", name="Find a policy").click()
            expect(page.get_by_role("button", name="Approve")).to_be_visible(**PATIENT)

        with as_("order", first) as buyer, as_("approve", second) as approver:
            buyer.goto(f"{first}#/cohorts/tea/orders")
            drop(buyer, STOCK_ZONE, "stock.csv", stock().encode())
            line = buyer.get_by_role("row", name="sku00001")
            expect(line).to_be_visible(**PATIENT)

            approver.get_by_role("link", name="Review").click()
            assert "on every SKU" in confirm(approver, "Approve")
            expect(approver.locator("header .badge")).to_have_text("live", **PATIENT)
            approver.get_by_role("link", name="tea", exact=True).click()
            expect(approver.get_by_role("button", name="Roll back")).to_be_visible()
            assert not {"Pause", "Pin"} & set(approver.get_by_role("button").all_inner_texts())

            buyer.get_by_role("button", name="Download CSV").click()
            expect(buyer.get_by_text("Nothing was downloaded")).to_be_visible(**PATIENT)
            with buyer.expect_download() as download:
                buyer.get_by_role("button", name="Download CSV").click(**PATIENT)
            bought = pd.read_csv(download.value.path()).set_index("sku").loc["sku00001"]
            assert (bought["order"], bought["status"]) == (
                int(line.locator("strong").inner_text()),
                "certified",
            )

            schedulers[0].kill()
            approver.goto(f"{second}#/cohorts/tea/skus/sku00001")
            served = approver.get_by_role("row", name="2024-06-09").locator("td").nth(1)
            expect(served).to_have_text(str(bought["order"]), **PATIENT)

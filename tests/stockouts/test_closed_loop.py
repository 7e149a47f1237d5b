"""Shops that order by their own policies, and whose sales tables mark no stock-out."""

import shutil

import pandas as pd
import pytest

import invevolve
from benchmarks.stockouts import EPOCHS, TERMS, TWICE_A_WEEK, operate, true_demand
from invevolve_cli.main import main
from tests.orders import test_backtest_agreement as agreement
from tests.stockouts.shop import OPTIONS, START, STOP, Shop


@pytest.mark.parametrize(("terms", "every"), [(TERMS, 3), (TWICE_A_WEEK, 7)])
def test_the_counts_of_orders_do_as_well_as_a_stock_column(terms, every):
    truth = true_demand(skus=30, days=70 + EPOCHS * every, excess=0.3, seed=5)
    column, counts, blind = (
        operate(truth, every, sees, rounds=1, terms=terms)
        for sees in ("a stock column", "order counts", "sales alone")
    )
    assert counts.cost.mean() == pytest.approx(column.cost.mean(), rel=0.02)
    assert counts.fill_rate[-4:].mean() > column.fill_rate[-4:].mean() - 0.02
    assert blind.fill_rate[-4:].mean() < column.fill_rate[-4:].mean() - 0.04


def test_on_true_demand_a_backtest_equals_orders_that_often_run_out(tmp_path):
    table, dates = agreement.shop(4, "day", 110, 90)
    table, options = table.drop(columns="stock_out"), {"lead_time": 1, "lost_sale_cost": 1}
    run, _ = agreement.check(table, dates, 90, 110, 10, tmp_path, **options)
    assert len(run.ledger.query("arm == 'deployed' and demand == on_hand > 0")) > 10


@pytest.fixture(scope="module")
def played(tmp_path_factory):
    out = tmp_path_factory.mktemp("policies")
    shop = Shop()
    invevolve.evolve(shop.sales(START), out=out, **OPTIONS)
    return shop.play(lambda day: invevolve.order(out, shop.sales(day), shop.stock(day))), out


@pytest.fixture
def shop(played):
    return played[0]


@pytest.fixture
def out(played, tmp_path):
    return shutil.copytree(played[1], tmp_path / "out")


def lines(out, shop, day=STOP, **options):
    found = invevolve.order(out, shop.sales(day), shop.stock(day), preview=True, **options)
    return found[["order", "days_of_cover"]].to_dict("list")


def test_the_next_epoch_knows_the_days_on_which_the_shelf_ran_empty(shop, out):
    summary = invevolve.evolve(shop.sales(STOP), out=out, **OPTIONS).summary
    audit = pd.read_csv(out / "stock-outs.csv", parse_dates=["date"])
    found, true = set(zip(audit.sku, audit.date, strict=True)), shop.stock_outs()
    assert found <= true and len(found) > 0.9 * len(true) > 40
    assert any("stock given for earlier orders" in text for text in summary["warnings"])


def test_todays_orders_are_larger_for_them(shop, out):
    knowing = sum(lines(out, shop)["order"])
    shutil.rmtree(out / "counts")
    assert knowing > 1.05 * sum(lines(out, shop)["order"])


def test_they_also_count_where_the_sales_stop_short_of_today(shop, out):
    knowing = sum(lines(out, shop, date=shop.date(STOP + 2))["order"])
    shutil.rmtree(out / "counts")
    assert knowing > 1.05 * sum(lines(out, shop, date=shop.date(STOP + 2))["order"])


def test_other_counts_after_a_date_change_no_order_up_to_it(shop, out):
    turn = STOP - 4
    days = range(turn - 2, turn + 2)
    before = [lines(out, shop, day) for day in days]
    for day in range(turn, STOP):
        invevolve.order(out, shop.sales(day), shop.stock(day).assign(on_hand=500))
    after = [lines(out, shop, day) for day in days]
    assert after[:-1] == before[:-1] and after[-1] != before[-1]
    looking_back = invevolve.order(out, shop.sales(STOP), shop.stock(turn), date=shop.date(turn))
    assert looking_back.order.tolist() == before[2]["order"]


def test_the_last_run_counts_for_each_sku(shop, out):
    before, sales, stock = lines(out, shop), shop.sales(STOP - 1), shop.stock(STOP - 1)
    invevolve.order(out, sales, stock.assign(on_hand=500))
    assert lines(out, shop) != before
    invevolve.order(out, sales, stock[:11])
    invevolve.order(out, sales, stock[11:])
    assert lines(out, shop) == before


def test_what_ifs_and_looks_at_the_past_change_no_later_order(shop, out, tmp_path):
    before, wrong = lines(out, shop), shop.stock(STOP).assign(on_hand=500)
    for day in (STOP - 1, STOP - 2):
        invevolve.order(out, shop.sales(STOP), wrong, date=shop.date(day))
    shop.sales(STOP - 1).to_csv(sales := tmp_path / "sales.csv", index=False)
    wrong.to_csv(stock := tmp_path / "stock.csv", index=False)
    command = ["order", str(out), str(sales), f"--stock={stock}"]
    assert main([*command, "--preview"]) == 0 and lines(out, shop) == before
    assert main(command) == 0 and lines(out, shop) != before


def test_a_damaged_file_is_named_and_costs_only_its_own_counts(shop, out):
    first, *_ = sorted((out / "counts").iterdir())
    first.write_bytes(first.read_bytes()[:-3])
    found = invevolve.order(out, shop.sales(STOP), shop.stock(STOP))
    assert any(first.name in warning for warning in found.attrs["warnings"])
    first.unlink()
    assert found.order.tolist() == lines(out, shop)["order"]


def test_a_folder_that_cannot_keep_counts_still_gives_orders(shop, out):
    shutil.rmtree(out / "counts")
    expected = lines(out, shop)["order"]
    (out / "counts").touch()
    found = invevolve.order(out, shop.sales(STOP), shop.stock(STOP))
    assert found.order.tolist() == expected
    assert any("stock was not kept" in warning for warning in found.attrs["warnings"])


def test_an_evolution_in_memory_does_what_a_folder_does(shop, out):
    evolved = invevolve.evolve(shop.sales(START), **OPTIONS)
    for day in range(START, STOP):
        found = invevolve.order(evolved, shop.sales(day), shop.stock(day))
    assert any("only in memory" in warning for warning in found.attrs["warnings"])
    later = invevolve.evolve(shop.sales(STOP), previous=evolved, **OPTIONS)
    invevolve.evolve(shop.sales(STOP), out=out, **OPTIONS)
    assert lines(later, shop) == lines(out, shop)
    assert not any("only in memory" in warning for warning in later.summary["warnings"])
    with pytest.raises(invevolve.InputError, match="previous or out"):
        invevolve.evolve(shop.sales(STOP), previous=evolved, out=out, **OPTIONS)


def test_a_backtest_in_the_folder_replays_the_demand_that_an_epoch_sees(shop, out):
    invevolve.evolve(shop.sales(STOP), out=out, **OPTIONS)
    audit = (out / "stock-outs.csv").read_text()
    run = invevolve.backtest(shop.sales(STOP), start=shop.date(START), out=out, **OPTIONS)
    assert (out / "stock-outs.csv").read_text() == audit
    assert run.ledger.query("arm == 'deployed'").demand.sum() > shop.sold[:, START:].sum()

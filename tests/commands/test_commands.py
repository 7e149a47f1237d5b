import json
import runpy
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import invevolve
from invevolve.deployment import folder
from invevolve_cli.main import main
from tests.cohorts import COSTS, frame_of, policy_source, promoted

FLAGS = ["--lead-time", "2", "--holding-cost", "1", "--lost-sale-cost", "10"]
SEARCH = [*FLAGS, "--known-ahead", "promo", "--rounds", "2"]
ODD_NAMES = {"sku00000": "../../up", "sku00001": "=1+1", "sku00002": "Tea", "sku00003": "tea"}


@pytest.fixture
def sales(tmp_path):
    frame_of(promoted()).replace({"sku": ODD_NAMES}).to_csv(tmp_path / "sales.csv", index=False)
    return tmp_path / "sales.csv"


@pytest.fixture
def run(capsys):
    def run(*arguments, code=0):
        assert main([*map(str, arguments), "--json"]) == code
        out, err = capsys.readouterr()
        return err if code else json.loads(out)

    return run


def test_evolve_then_order(run, sales, tmp_path):
    out = tmp_path / "out"
    summary = run("evolve", sales, *SEARCH, "--out", out)
    assert summary["candidates"]["proposed"] == summary["candidates"]["valid"] == 2
    assert {sku["status"] for sku in summary["skus"]} == {"certified"}
    paths = {sku["sku"]: Path(sku["policy"]) for sku in summary["skus"]}
    assert len({str(path).lower() for path in paths.values()}) == 12
    assert {path.parent for path in paths.values()} == {out / "epochs/0001/policies"}

    (tmp_path / "stock.csv").write_text("sku,on_hand,arrives_in_1\nTea,3,5\n=1+1,900,0\nnew,1,0\n")
    listed = run(
        "order", out, sales, "--stock", tmp_path / "stock.csv", "--out", tmp_path / "o.csv"
    )
    lines = {line["sku"]: line for line in listed["skus"]}
    table = pd.read_csv(sales).query("sku == 'Tea'")
    inputs = {"past_promo": list(table.promo[:160]), "plan_promo": list(table.promo[160:])}
    by_file = runpy.run_path(str(paths["Tea"]))["get_order_quantity"]
    assert lines["Tea"]["order"] == by_file(3, [5, 0], list(table.demand[:160]), 2, **inputs) > 0
    assert "3 on hand and 5 on order" in lines["Tea"]["reason"]
    assert lines["=1+1"]["order"] == 0
    assert (lines["tea"]["order"], lines["new"]["order"]) == (None, None)
    assert "not in the stock table" in lines["tea"]["reason"]
    assert "'=1+1" in (tmp_path / "o.csv").read_text()


def test_the_summary_says_what_is_deployed_and_marks_what_is_not(sales, tmp_path, capsys):
    strict = ["--gate", "hoeffding", "--gain-bound", "999"]
    assert main(["evolve", str(sales), *SEARCH, *strict, "--out", str(tmp_path)]) == 0
    printed = capsys.readouterr().out
    assert "12 reference" in printed
    assert "NOT certified" in printed
    assert str(tmp_path / "report.html") in printed
    assert "NOT certified" in (tmp_path / "epochs/0001/uncertified/sku00009.py").read_text()


def test_an_interrupted_run_leaves_the_earlier_results_whole(run, sales, tmp_path, monkeypatch):
    out = tmp_path / "out"
    run("evolve", sales, *SEARCH, "--out", out)
    before = {path: path.read_bytes() for path in out.rglob("*") if path.is_file()}

    def interrupt(result):
        raise KeyboardInterrupt

    monkeypatch.setattr(folder, "dump_result", interrupt)
    assert "interrupted" in run("evolve", sales, *SEARCH, "--seed", 1, "--out", out, code=130)
    assert {path: path.read_bytes() for path in out.rglob("*") if path.is_file()} == before


def test_backtest_writes_a_ledger_that_adds_up(run, sales, tmp_path):
    summary = run(
        "backtest", sales, *SEARCH, "--start", "2024-05-01", "--every", 20, "--out", tmp_path
    )
    ledger = pd.read_csv(tmp_path / "ledger.csv")
    assert list(ledger) == ["date", "sku", "arm", "on_hand", "order", "demand", "cost"]
    assert len(ledger) == 2 * 12 * 39
    gap = ledger.on_hand - ledger.demand
    assert (ledger.cost == gap.clip(lower=0) - 10 * gap.clip(upper=0)).all()
    totals = ledger.groupby("arm").cost.sum()
    assert (totals.reference, totals.deployed) == (
        summary["reference_cost"],
        summary["deployed_cost"],
    )
    assert summary["saving"] == pytest.approx(1 - totals.deployed / totals.reference)
    assert [epoch["start"] for epoch in summary["epochs"]] == ["2024-05-01", "2024-05-21"]


def test_simulate_uses_each_skus_own_days_and_costs(run, tmp_path):
    rows = "date,sku,demand,lead_time\n2024-01-01,a,3,0\n2024-01-02,a,6,0\n"
    rows += "2024-01-02,b,2,\n2024-01-03,b,1,\n"
    (tmp_path / "s.csv").write_text(rows)
    (tmp_path / "p.py").write_text(policy_source("return kwargs['size']"))
    summary = run("simulate", tmp_path / "p.py", tmp_path / "s.csv", *FLAGS, "--param", "size=5")
    assert [(s["sku"], s["average_cost"]) for s in summary["skus"]] == [("a", 1.5), ("b", 15)]
    assert summary["compiled"]
    assert "no parameter named 'sise'" in run(
        "simulate", tmp_path / "p.py", tmp_path / "s.csv", *FLAGS, "--param", "sise=5", code=2
    )


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (FLAGS[2:], "give --lead-time"),
        ([*FLAGS, "--holding-cost", "-1"], "holding_cost must be at least 0"),
        ([*FLAGS, "--holding-cost", "nan"], "holding_cost must be a finite number"),
        ([*FLAGS, "--lead-time", "9999"], "lead_time must be at most 365"),
        ([*FLAGS, "--known-ahead", "promos"], "'promos' is not among"),
        ([*FLAGS, "--reference", "nothing"], "reference must be one of"),
        ([*FLAGS, "--rounds", "-1"], "rounds must be"),
        ([*FLAGS, "--shift-margin", "oracle"], "shift_margin must be"),
        ([*FLAGS, "--pack-size", "6", "--max-order", "4"], "below the smallest possible order"),
    ],
)
def test_bad_options_exit_with_2_and_write_nothing(run, sales, tmp_path, flags, message):
    assert message in run("evolve", sales, *flags, "--out", tmp_path / "out", code=2)
    assert not (tmp_path / "out").exists()


def test_bad_folders_are_named(run, sales, tmp_path):
    assert "cannot be written" in run("evolve", sales, *FLAGS, "--out", sales / "out", code=2)
    assert "holds no policies" in run("order", tmp_path, sales, "--stock", sales, code=2)
    (tmp_path / "deployment.json").write_text('{"format": 99}')
    assert "format 99" in run("order", tmp_path, sales, "--stock", sales, code=2)


def test_a_cohort_column_gives_a_certificate_for_each(tmp_path):
    frame = frame_of(promoted()).assign(
        cohort=lambda f: (f.sku > "sku00005").map({True: "b", False: "a"})
    )
    evolved = invevolve.evolve(frame, **COSTS, known_ahead=["promo"], rounds=1, out=tmp_path)
    assert [(c["cohort"], c["skus"]) for c in evolved.summary["certificates"]] == [
        ("a", 6),
        ("b", 6),
    ]
    stock = pd.DataFrame({"sku": frame.sku.unique(), "on_hand": 0})
    orders = invevolve.order(evolved, frame, stock)
    assert (orders.order > 0).all()
    pd.testing.assert_frame_equal(orders, invevolve.order(tmp_path, frame, stock))


def test_stock_outs_are_put_back_and_audited(tmp_path):
    frame = frame_of(promoted()).dropna()
    frame = frame.assign(
        stock_out=(frame.demand > 25).astype(int), demand=frame.demand.clip(upper=25)
    )
    options = {"known_ahead": "promo", "rounds": 1, "start": "2024-05-20", "out": tmp_path}
    result = invevolve.backtest(frame, **COSTS, **options)
    audit = pd.read_csv(tmp_path / "stock-outs.csv")
    assert len(audit) == frame.stock_out.sum()
    assert result.ledger.demand.max() > 25


def test_help_loads_nothing_heavy():
    code = "import sys, invevolve_cli.main as m; m.build_parser(); print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    assert not {"numpy", "pandas", "grpc", "torch", "httpx"} & set(loaded.stdout.split())

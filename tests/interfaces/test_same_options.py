"""Every option takes the same spellings, and refuses the same values, through every interface."""

from contextlib import closing, suppress
from datetime import date

import httpx
import jsonschema
import pytest

import invevolve
from invevolve import jobs, options
from invevolve.errors import InputError
from invevolve.policy.baselines import BASELINES
from invevolve_cli.main import build_parser
from invevolve_services.cohorts.settings import CohortSettings
from invevolve_services.controller import definition, pulls
from invevolve_services.controller.resource import Resource
from invevolve_services.controller.sources import open_source
from invevolve_services.http import calls, tables
from invevolve_services.http.app import build_app
from invevolve_services.http.server import HttpServer
from invevolve_services.rpc.access import Access
from invevolve_services.wire.option_schemas import READING, TABLES
from invevolve_services.wire.settings import settings_in
from tests.services import samples

MARCH = date(2024, 3, 31)


def whole(too_small, too_large):
    return 3, [3, "3", " 3 ", 3.0], [too_small, too_large, 2.5, "3 days", True]


def amount(too_small=-1):
    return 2.5, [2.5, "2.5", "25e-1"], [too_small, "2,5", "nan", "inf", "5%"]


def share(*out_of_range, value=0.125):
    spelt = [value, str(value), f"{100 * value:g}%", f"{100 * value:g} %"]
    return value, spelt, [*out_of_range, "-1%", "half", "nan", "%"]


def choice(value):
    return value, [value], ["other", f"{value}!"]


def names():
    return ("a b", "c"), ["a b,c", " a b , c,", ["a b", "c"]], []


def text(value="Menge, netto"):
    return value, [value], []


# Each option's value, the ways to write it, and what is refused.
TABLE = {
    "lead_time": whole(-1, 366),
    "holding_cost": amount(),
    "lost_sale_cost": amount(),
    "pack_size": whole(0, 10**13),
    "min_order": whole(-1, 10**13),
    "max_order": whole(-1, 10**13),
    "order_days": (
        (0, 3),
        ["mon,thu", "Thursday, Monday", "0,3", [0, 3], ["mon", "Thu"]],
        ["mon,someday", "7", "t"],
    ),
    "order_cost": amount(),
    "shelf_life": whole(-1, 3651),
    "waste_cost": amount(),
    "lifo_share": share("101%"),
    "min_stock": whole(-1, 10**13),
    "max_stock": whole(-1, 10**13),
    "known_ahead": names(),
    "seed": whole(-1, 2**63),
    "rounds": whole(-1, 10_001),
    "forecaster": choice("default"),
    "holidays": text("DE-BY"),
    "gate": choice("block-t"),
    "reference": ("s-S", ["s-S", "S_s", BASELINES["s-S"]], ["best"]),
    "library": text("shops.north"),
    "tuner": choice("optuna"),
    "error_rate": share(0, "50%", 5),
    "shift_margin": share("101%", "oracle"),
    "min_improvement": share("101%"),
    "min_fill_rate": share(95),
    "target_fill_rate": share("100%", 0.2, 95, value=0.875),
    "infer_stock_outs": (True, [True], []),
    "gain_bound": amount(0),
    "every": whole(-1, 2**31),
    "drift": share(),
    "mode": choice("approval"),
    "shadow_beside": choice("incumbent"),
    "rollout": share("101%"),
    "rollout_every": whole(0, 92),
    "retention_days": whole(-1, 36_501),
    **{f"{role}_column": text() for role in ("sku", "store", "date", "demand")},
    **dict.fromkeys(("ignore_columns", "item_columns", "feature_columns"), names()),
    "column": (("items.moq=A, B",), ["items.moq=A, B", ["items.moq=A, B"]], []),
    "date_order": choice("dmy"),
    "decimal": choice(","),
    "encoding": ("cp1251", ["cp1251"], ["klingon"]),
    "period": choice("week"),
    "holding_rate": share(25),
    "year": (2024, [2024, "2024"], [24, "last"]),
    "time_zone": ("Asia/Tokyo", ["Asia/Tokyo"], ["Mars/Olympus", "../etc"]),
    "sheet": text(),
    "repeats": choice("sum"),
    "sales_sign": choice("negative"),
    "last_day": choice("partial"),
    "returns": choice("ignore"),
    "start": (MARCH, ["2024-03-31", "2024-03-31 08:00", MARCH], ["31/03/2024", "2024-02-30"]),
    "date": (MARCH, ["2024-03-31", "2024-03-31T08:00", MARCH], ["today", "2024-13-01"]),
}


class ReadError(InputError):
    """Ends a job where it would open its first table, with the options that it has come to."""

    options = None


def stop_at_the_sales(_, given, kept=""):
    ReadError.options = given
    raise ReadError


def as_text(value):
    return ",".join(map(str, value)) if isinstance(value, list) else str(value)


def flag(name, value):
    switch = f"--{name.replace('_', '-')}"
    return switch if name == "infer_stock_outs" else f"{switch}={as_text(value)}"


def run(*arguments):
    args = build_parser().parse_args(arguments)
    args.run(args)


class Interfaces:
    """Each gives the options that the product went on with, or raises `InputError`."""

    def __init__(self, desk, http, folder):
        self.desk, self.http, self.folder = desk, http, folder

    def of(self, name):
        local = options.BacktestOptions.model_fields.keys() | {"date"}
        ways = [self.command, self.python] * (name in local)
        ways += [self.upload, self.source] * (name in READING)
        remote = [self.configure, self.client, self.json, self.form, self.resource]
        return ways + remote * (name in CohortSettings.model_fields)

    def _read(self, job, *arguments, **given):
        ReadError.options = None
        with suppress(ReadError):
            job(*arguments, **given)
        return ReadError.options

    def _stored(self, job, *arguments, **given):
        self.desk.client.submit("tea", start_epoch=False, reset=list(CohortSettings.model_fields))
        job(*arguments, **given)
        return CohortSettings(**settings_in(self.desk.client.status("tea").settings))

    def _request(self, method, at, **given):
        answer = self.http.request(method, f"/api/v1/cohorts/tea/{at}", **given)
        if answer.status_code == 400 and not ReadError.options:
            raise InputError(answer.json()["message"])

    def command(self, name, value):
        if name == "date":
            return self._read(run, "order", ".", "sales", "--stock=stock", flag(name, value))
        given = "sales", f"--out={self.folder}", f"--start={MARCH}", flag(name, value)
        return self._read(run, "backtest", *given)

    def python(self, name, value):
        if name == "date":
            return self._read(invevolve.order, ".", "sales", "stock", date=value)
        return self._read(invevolve.backtest, "sales", **{"start": MARCH, name: value})

    def upload(self, name, value):
        given = {"files": {"sales": b""}, "data": {name: as_text(value)}}
        return self._read(self._request, "POST", "sales", **given)

    def source(self, name, value):
        spec = self._admitted(
            source={"sales": {"url": "s3://b/k"}, definition.source_field(name): value}
        )
        return self._read(pulls.read_source, open_source(spec.source, ["s3"], dict))

    def configure(self, name, value):
        where = "--cohort=tea", f"--server={self.desk.address}"
        return self._stored(run, "configure", *where, flag(name, value))

    def client(self, name, value):
        return self._stored(self.desk.client.submit, "tea", start_epoch=False, **{name: value})

    def json(self, name, value):
        ReadError.options = None
        return self._stored(self._request, "PATCH", "settings", json={name: value})

    def form(self, name, value):
        ReadError.options = None
        given = {"files": {"sales": b"sent"}, "data": {name: as_text(value)}}
        return self._stored(self._request, "POST", "sales", **given)

    def resource(self, name, value):
        value = value.removeprefix("shops.") if name == "library" else value
        return CohortSettings(**self._admitted(**{definition.camel(name): value}).settings())

    def _admitted(self, **spec):
        try:
            jsonschema.validate(spec, definition.spec_schema(), jsonschema.Draft4Validator)
        except jsonschema.ValidationError as error:
            raise InputError("by the API server") from error
        return Resource({"metadata": {"namespace": "shops"}, "spec": spec})


@pytest.fixture
def interfaces(cut_off, tmp_path, monkeypatch):
    def read_upload(upload, given, kept):
        return sales if upload.path.read_bytes() else stop_at_the_sales(upload, given)

    own_terms = samples.table(2).query("date < '2017-01-10'").assign(**samples.TERMS)
    sales = samples.read_sales(own_terms.assign(**{"a b": 0.5, "c": 0.5}))
    cut_off.client.submit("tea", sales, start_epoch=False)
    monkeypatch.setattr(jobs, "read_sales", stop_at_the_sales)
    monkeypatch.setattr(pulls, "read_sales", stop_at_the_sales)
    monkeypatch.setattr(tables, "read_sales", read_upload)
    monkeypatch.setattr(calls, "run_apart", lambda work, *arguments: work(*arguments))
    monkeypatch.setattr(jobs.folder, "require", lambda _: {})
    server = HttpServer(build_app(cut_off.scheduler, Access(), ""), Access())
    port = server.listen("127.0.0.1", 0)
    server.start()
    with closing(cut_off.scheduler), httpx.Client(base_url=f"http://127.0.0.1:{port}") as http:
        yield Interfaces(cut_off, http, tmp_path)
    server.stop(1)


def test_the_table_leaves_no_option_out():
    models = options.BacktestOptions, options.OrderOptions, options.CohortOptions
    assert {*TABLE, *TABLES} == {name for model in models for name in model.model_fields}


def test_each_spelling_gives_the_same_value(interfaces):
    for name, (value, spellings, _) in TABLE.items():
        # A scheduler keeps a rule as its text.
        same = (value, BASELINES[value]) if name == "reference" else (value,)
        for way in interfaces.of(name):
            for spelling in spellings:
                assert getattr(way(name, spelling), name) in same, (name, spelling, way.__name__)


def test_each_wrong_value_is_refused_by_its_name(interfaces):
    for name, (*_, wrong) in TABLE.items():
        for way in interfaces.of(name):
            for value in wrong:
                with pytest.raises(InputError, match=f"^({name} must |by the API server)"):
                    way(name, value)
                    pytest.fail(f"{way.__name__} took {name}={value!r}")

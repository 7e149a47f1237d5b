"""Every call, against every role, within a token's cohorts and outside them."""

import grpc
import pytest

from invevolve.errors import InputError
from invevolve_services.certifier import Certifier
from invevolve_services.client import Client, Credentials
from invevolve_services.errors import AccessError
from invevolve_services.generator import Generator
from invevolve_services.rpc.access import Access
from invevolve_services.rpc.callers import ROLES, SCOPED_ROLES
from invevolve_services.sandbox.service import Sandbox
from invevolve_services.scheduler.config import SchedulerConfig
from invevolve_services.scheduler.service import Scheduler
from invevolve_services.store.database import database_url
from invevolve_services.v1 import certifier_pb2, generator_pb2, sandbox_pb2, scheduler_pb2
from tests.services import samples
from tests.services.postgres import free_port

SALES = samples.sales(0, 9)
STOCK = samples.stock(SALES)
ANYONE = "view feed order approve administer read write"
FEED, APPROVE, ADMINISTER = "feed administer write", "approve administer write", "administer write"


def operate(verb):
    return lambda client, name: client.operate(name, verb)


# The method, what is asked of it, and the roles that may ask.
TABLE = [
    ("GetStatus", lambda c, name: c.status(name), ANYONE),
    ("GetMapping", lambda c, name: c.mapping(name), ANYONE),
    ("ListSkus", lambda c, name: list(c.skus(name)), ANYONE),
    ("GetSku", lambda c, name: c.sku(name, SALES.skus[0]), ANYONE),
    ("ListAudit", lambda c, name: list(c.audit(name)), ANYONE),
    ("ListSubmissions", lambda c, name: list(c.submissions(name)), ANYONE),
    ("ListOrders", lambda c, name: list(c.order_records(name)), ANYONE),
    ("ListResults", lambda c, name: c.results(name), ANYONE),
    ("GetOrders preview", lambda c, name: c.orders(name, STOCK, preview=True), ANYONE),
    ("GetOrders", lambda c, name: c.orders(name, STOCK), "order read administer write"),
    ("GetPlan", lambda c, name: c.plan(name, STOCK, lead_time=3), ANYONE),
    ("Submit sales", lambda c, name: c.submit(name, SALES), FEED),
    ("Submit forced", lambda c, name: c.submit(name, SALES, force=True), FEED),
    ("Submit same settings", lambda c, name: c.submit(name, SALES, **samples.TERMS), FEED),
    (
        "Submit gate off",
        lambda c, name: c.submit(name, SALES, gate="none", holidays="XX"),
        ADMINISTER,
    ),
    ("Submit reset", lambda c, name: c.submit(name, reset=["lead_time"]), ADMINISTER),
    ("Submit new cohort", lambda c, name: c.submit(f"{name}-2", SALES), ADMINISTER),
    ("Retract", lambda c, name: c.retract(name), FEED),
    *((f"Operate {v}", operate(v), APPROVE) for v in ("approve", "reject", "rollback", "widen")),
    ("Operate dismiss", operate("dismiss"), APPROVE),
    *((f"Operate {v}", operate(v), ADMINISTER) for v in ("pause", "resume", "pin", "unpin")),
    *((f"Operate {v}", operate(v), ADMINISTER) for v in ("archive", "unarchive")),
    ("OverrideSkus", lambda c, name: c.override(name, SALES.skus[0], "reference"), APPROVE),
    ("ExportCohort", lambda c, name: c.export_cohort(name), ADMINISTER),
    ("ImportCohort", lambda c, name: c.import_cohort(f"{name}-3", b""), ADMINISTER),
    ("DeleteCohort", lambda c, name: c.delete(name), ADMINISTER),
]


def token(role):
    return role.ljust(20, "-")


@pytest.fixture(scope="module")
def address(listen, tmp_path_factory):
    nobody, folder = f"127.0.0.1:{free_port()}", tmp_path_factory.mktemp("roles")
    lines = [f"{r} {token(r)} roles={r} cohorts='green tea,ours*'" for r in SCOPED_ROLES]
    access = Access().with_tokens("scoped", "\n".join(lines), "file")
    for role in ("read", "write"):
        access = access.with_tokens(role, token(role), "file")
    config = SchedulerConfig(database_url(None, folder), nobody, nobody, nobody, folder)
    services = Scheduler(config), Sandbox(), Certifier()
    address = listen(*services, Generator(None, "builtin"), access=access)
    with Client(address, Credentials(token=token("write"))) as client:
        for name in ("ours", "theirs", "green tea", "green tea 2"):
            client.submit(name, SALES, **samples.TERMS)
    return address


def is_let_in(call, client, cohort):
    try:
        call(client, cohort)
    except AccessError:
        return False
    except InputError:
        pass  # turned down for what it asked, not for who asked
    return True


def test_the_table_leaves_no_method_verb_or_role_out():
    named = [name.split() for name, _, _ in TABLE]
    methods = scheduler_pb2.DESCRIPTOR.services_by_name["SchedulerService"].methods_by_name
    assert {words[0] for words in named} | {"ListCohorts"} == set(methods)
    verbs = {f"VERB_{words[1].upper()}" for words in named if words[0] == "Operate"}
    assert verbs | {"VERB_UNSPECIFIED"} == set(scheduler_pb2.Verb.keys())
    assert set(ANYONE.split()) == set(ROLES)


@pytest.mark.parametrize("role", [*ROLES, "unknown"])
def test_each_role_may_do_what_the_table_says_within_its_cohorts(address, role):
    with Client(address, Credentials(token=token(role))) as client:
        for cohort, reached in (("ours", True), ("theirs", role in ("read", "write"))):
            let_in = [name for name, call, _ in TABLE if is_let_in(call, client, cohort)]
            assert let_in == [name for name, _, may in TABLE if reached and role in may.split()]


@pytest.mark.parametrize("role", ROLES)
def test_a_token_learns_nothing_of_other_cohorts(address, role):
    with Client(address, Credentials(token=token(role))) as client:
        seen, scoped = {cohort.name for cohort in client.cohorts()}, role in SCOPED_ROLES
        assert seen == {"green tea", "ours"} | (set() if scoped else {"green tea 2", "theirs"})
        assert is_let_in(Client.status, client, "absent") != scoped


@pytest.mark.parametrize("role", ROLES)
def test_only_the_write_role_opens_the_inner_services(address, role):
    files = (module.DESCRIPTOR for module in (certifier_pb2, generator_pb2, sandbox_pb2))
    methods = [m for file in files for s in file.services_by_name.values() for m in s.methods]
    with grpc.insecure_channel(address) as channel:
        for method in methods:
            call = channel.stream_stream(f"/{method.containing_service.full_name}/{method.name}")
            answers = call(iter([b""]), metadata=[("authorization", f"Bearer {token(role)}")])
            assert (answers.code() == grpc.StatusCode.PERMISSION_DENIED) == (role != "write")


@pytest.mark.parametrize(
    ("kind", "line", "said"),
    [
        ("scoped", "feed SECRET roles=feed", "must read NAME TOKEN"),
        ("scoped", "feed SECRET roles=feed cohorts='tea", "must read NAME TOKEN"),
        ("scoped", "feed SECRET roles=write cohorts=*", "each role must be"),
        ("scoped", "feed SECRET roles=feed cohorts=", "each cohort must be"),
        ("scoped", "feed SECRET roles=feed cohorts=*tea", "each cohort must be"),
        ("scoped", "a SECRET roles=feed cohorts=a\nb SECRET roles=feed cohorts=b", "listed twice"),
        ("write", "feed SECRET roles=feed cohorts=a-long-cohort-name", "--scoped-token-file"),
    ],
)
def test_a_doubtful_token_line_is_refused_without_being_repeated(kind, line, said):
    with pytest.raises(InputError, match=said) as raised:
        Access().with_tokens(kind, line.replace("SECRET", token("secret")), "file")
    assert "secret" not in str(raised.value)

import hashlib

import pytest

from invevolve.errors import InputError
from invevolve_services.client import Client, Credentials, ServiceError
from invevolve_services.errors import AccessError
from invevolve_services.rpc.access import Access
from invevolve_services.scheduler.config import SchedulerConfig
from invevolve_services.scheduler.service import Scheduler
from invevolve_services.store.database import database_url
from tests.services import samples
from tests.services.certificates import Authority
from tests.services.postgres import free_port

READER, WRITER = "r" * 16, "w" * 16


@pytest.fixture
def authority(tmp_path):
    return Authority(tmp_path / "ours")


@pytest.fixture
def guarded(listen, tmp_path):
    nobody = f"127.0.0.1:{free_port()}"
    config = SchedulerConfig(database_url(None, tmp_path), nobody, nobody, nobody, tmp_path)
    return lambda access: listen(Scheduler(config), access=access)


def submit(address, credentials):
    with Client(address, credentials, patience=0) as client:
        client.submit("tea", samples.sales(0, 9), **samples.TERMS)
        return {entry.actor for entry in client.audit("tea")}


def test_tokens_give_roles_and_name_the_actor(guarded, authority):
    digest = hashlib.sha256(WRITER.encode()).hexdigest()
    access = Access(*authority.issue("server")).with_tokens("read", READER, "file")
    address = guarded(access.with_tokens("write", f"\nnight feed sha256:{digest}\n", "file"))
    assert submit(address, Credentials(authority.file, token=WRITER)) == {"night feed"}
    reader = Client(address, Credentials(authority.file, token=READER))
    assert reader.status("tea").cohort.skus == 8
    for write in (lambda: reader.operate("tea", "pause"), lambda: reader.submit("tea", every=1)):
        with pytest.raises(AccessError, match="needs a token with the write role"):
            write()
    for token in ("", "x" * 16, f"sha256:{digest}"):
        with pytest.raises(AccessError, match="missing or unknown"):
            Client(address, Credentials(authority.file, token=token)).cohorts()


def test_only_our_authoritys_client_certificates_are_let_in(guarded, authority, tmp_path):
    address = guarded(Access(*authority.issue("server"), client_ca=authority.file))
    assert submit(address, Credentials(authority.file, *authority.issue("ann"))) == {"ann"}
    forged = Authority(tmp_path / "theirs").issue("ann")
    for stranger in (
        Credentials(),
        Credentials(authority.file),
        Credentials(authority.file, *forged),
    ):
        with pytest.raises(ServiceError, match="UNAVAILABLE"):
            submit(address, stranger)


def test_the_server_must_have_the_name_that_was_asked_for(guarded, authority):
    address = guarded(Access(*authority.issue("server", host="localhost")))
    assert submit(address.replace("127.0.0.1", "localhost"), Credentials(authority.file))
    with pytest.raises(ServiceError, match="UNAVAILABLE"):
        submit(address, Credentials(authority.file))


def test_beyond_loopback_takes_tls_and_a_way_to_know_callers():
    tls, anywhere = {"certificate": "a", "key": "b"}, "0.0.0.0"
    for access in (Access(), Access(**tls), Access().with_tokens("write", WRITER, "file")):
        access.check("127.0.0.1")
        with pytest.raises(InputError, match="--insecure"):
            access.check(anywhere)
    Access(insecure=True).check(anywhere)
    Access(**tls, client_ca="c").check(anywhere)
    Access(**tls).with_tokens("write", WRITER, "file").check(anywhere)


def test_a_token_does_not_leave_the_machine_in_the_clear():
    with pytest.raises(InputError, match="needs --tls"):
        Credentials(token=WRITER).for_channel("scheduler.invalid")


def test_weak_tokens_and_unreadable_keys_are_refused(authority):
    with pytest.raises(InputError, match="token 2 has under 16"):
        Access().with_tokens("write", f"{WRITER}\nshort", "file")
    with pytest.raises(InputError, match="both the read and the write"):
        Access().with_tokens("read", READER, "a").with_tokens("write", READER, "b")
    with pytest.raises(InputError, match="not a PEM key pair"):
        Access(authority.issue("one")[0], authority.issue("other")[1]).credentials()

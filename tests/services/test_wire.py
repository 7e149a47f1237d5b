from dataclasses import fields, is_dataclass, replace
from typing import get_args, get_type_hints

import numpy as np
import pytest

from invevolve.cohort import Cohort
from invevolve.cohort.terms import Terms
from invevolve.errors import InputError
from invevolve.gate.certificate import Certificate
from invevolve.gate.evidence import Evidence
from invevolve.llm.shell import CommandResult
from invevolve.options import CohortOptions
from invevolve.replay.trials import Replay, Trial
from invevolve.replay.tuning import Proposal
from invevolve.search.proposals import ProposalRequest, Proposals
from invevolve_services.limits import FRAME_BYTES
from invevolve_services.v1 import (
    certifier_pb2,
    cohort_pb2,
    generator_pb2,
    sandbox_pb2,
    scheduler_pb2,
)
from invevolve_services.wire.checks import check_cohort
from invevolve_services.wire.codec import decode, encode
from invevolve_services.wire.frames import frames, payloads, receive
from tests.cohorts import items_of
from tests.llm.searches import promoted_cohort

ROOTS = {
    ProposalRequest: generator_pb2.ProposalRequest,
    Proposals: generator_pb2.ProposeResponse,
    Trial: sandbox_pb2.Trial,
    Replay: sandbox_pb2.Replay,
    CommandResult: sandbox_pb2.CommandResult,
    Evidence: certifier_pb2.Evidence,
    Certificate: certifier_pb2.Certificate,
}


def missing_fields(kind, message):
    hints = get_type_hints(kind)
    for field in fields(kind):
        if field.name not in message.fields_by_name:
            yield f"{message.name}.{field.name}"
            continue
        inner = message.fields_by_name[field.name].message_type
        for part in filter(is_dataclass, (hints[field.name], *get_args(hints[field.name]))):
            is_entry = "key" in inner.fields_by_name
            yield from missing_fields(part, inner.fields[1].message_type if is_entry else inner)


@pytest.mark.parametrize("kind", ROOTS)
def test_every_field_that_crosses_a_seam_is_in_the_protos(kind):
    missing = set(missing_fields(kind, ROOTS[kind].DESCRIPTOR))
    missing -= {f"SalesHistory.{name}" for name in ("items", "items_before", "mapping")}
    assert not missing, "add them, and run `make protos`"


def test_every_setting_can_be_stored_for_a_cohort():
    sent = scheduler_pb2.CohortSettings.DESCRIPTOR.fields_by_name
    assert set(CohortOptions.model_fields) == set(sent) > {field.name for field in fields(Terms)}


@pytest.mark.parametrize("top", [255, 256, 65_535, 65_536, 0.1, -1, np.nan, 1e15])
def test_packing_an_array_loses_nothing(top):
    orders = np.ones((10, 500))
    orders[3, 4] = top
    message = encode(Replay(orders, {}), sandbox_pb2.Replay())
    assert np.array_equal(decode(message, Replay, "").orders, orders, equal_nan=True)
    assert len(message.orders.data) == orders.size * {255: 1, 256: 2, 65_535: 2}.get(top, 8)


def test_a_cohort_keeps_its_text_and_the_order_of_its_features():
    cohort = promoted_cohort()
    features = dict.fromkeys(("zebra", "promoted", "apple"), cohort.history.features["promoted"])
    overrides = {"sku-1": {"order_days": (0, 3), "pack_size": np.int64(6)}}
    history = replace(cohort.history, features=features, items=items_of(terms=overrides))
    copy = decode(encode(replace(cohort, history=history), cohort_pb2.Cohort()), Cohort, "")
    assert list(copy.history.features) == list(features) and copy.terms == cohort.terms
    for name in ("skus", "start", "items", "notes"):
        assert getattr(copy.history, name) == getattr(history, name)


def test_half_a_surrogate_pair_from_a_model_is_sent_as_a_question_mark():
    assert encode(Proposal("a\ud800", "model"), generator_pb2.Proposal()).source == "a?"


@pytest.mark.parametrize(
    ("damage", "named"),
    [
        (
            lambda c: setattr(c.terms[1], "lead_time", -2),
            r"cohort.terms\[1\]: lead_time must be at least",
        ),
        (lambda c: setattr(c.history, "start", "May"), "cohort.history.start"),
        (lambda c: c.history.ClearField("demand"), "cohort.history.demand: is missing"),
        (lambda c: setattr(c.history.demand, "data", b"1"), "demand: 1 bytes do not fill"),
        (lambda c: c.history.demand.shape.__setitem__(0, 10**9), "demand: is over the limit"),
        (lambda c: c.history.skus.append("sku-0"), "skus: names a SKU twice"),
        (lambda c: c.terms.pop(), "cohort.terms: needs one entry per SKU"),
        (lambda c: c.known_ahead.append("rain"), "cohort.known_ahead"),
    ],
)
def test_a_damaged_cohort_is_refused_by_field(damage, named):
    message = encode(promoted_cohort(), cohort_pb2.Cohort())
    damage(message)
    with pytest.raises(InputError, match=named):
        check_cohort(decode(message, Cohort, "cohort"), "cohort")


def test_frames_join_up_again():
    sent = [b"", b"a" * FRAME_BYTES, b"b" * (2 * FRAME_BYTES + 1)]
    assert list(payloads(frames(sandbox_pb2.RunRequest, sent))) == sent


def test_a_stream_that_is_too_long_cut_short_or_garbled_is_refused():
    stream = list(frames(sandbox_pb2.RunRequest, [b"\xff" * 3 * FRAME_BYTES]))
    with pytest.raises(InputError, match="over the limit of 1 MiB"):
        list(payloads(stream, FRAME_BYTES))
    with pytest.raises(InputError, match="ended before a whole Batch"):
        receive(stream[:-1], sandbox_pb2.Batch)
    with pytest.raises(InputError, match="not a Batch"):
        receive(stream, sandbox_pb2.Batch)

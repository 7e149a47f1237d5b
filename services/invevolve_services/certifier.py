"""The certifier service, and the `Certifier` that calls it."""

import logging
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import grpc

from invevolve.gate.certificate import Certificate
from invevolve.gate.certifier import LocalCertifier
from invevolve.gate.evidence import Evidence
from invevolve_services.rpc.queue import Queue
from invevolve_services.rpc.replicas import Replicas
from invevolve_services.rpc.server import Service
from invevolve_services.v1 import certifier_pb2 as pb
from invevolve_services.v1 import certifier_pb2_grpc as stubs
from invevolve_services.wire.checks import check_evidence
from invevolve_services.wire.codec import decode, encode
from invevolve_services.wire.frames import frames, receive

_DEADLINE = 1800
_PER_RESPONSE = 500
_log = logging.getLogger(__name__)


class Certifier(Service, stubs.CertifierServiceServicer):
    name = "certifier"

    def __init__(self, slots: int = 2, depth: int = 64) -> None:
        self.methods = {"Certify": ("write", Queue("certifier", slots, depth))}

    def attach(self, server: grpc.Server) -> None:
        stubs.add_CertifierServiceServicer_to_server(self, server)

    def Certify(
        self, stream: Iterator[pb.CertifyRequest], _: object
    ) -> Iterator[pb.CertifyResponse]:
        evidence = decode(receive(stream, pb.Evidence), Evidence, "")
        check_evidence(evidence)
        certificates = LocalCertifier().certify(evidence)
        passed = sum(certificate.verdict == "certified" for certificate in certificates)
        _log.info("gate decided", extra={"certificates": len(certificates), "certified": passed})
        for start in range(0, len(certificates), _PER_RESPONSE):
            some = certificates[start : start + _PER_RESPONSE]
            yield pb.CertifyResponse(certificates=[encode(c, pb.Certificate()) for c in some])


class RemoteCertifier:
    def __init__(self, certifier: Replicas) -> None:
        self._certifier = certifier

    def certify(self, evidence: Evidence) -> list[Certificate]:
        # Costs need no plan or forecast, and those are most of a cohort's size.
        history, rest = replace(evidence.cohort.history, features={}), evidence.cohort
        cohort = replace(rest, history=history, known_ahead=(), models=(), means=None, groups=None)
        payload = encode(replace(evidence, cohort=cohort), pb.Evidence()).SerializeToString()

        def attempt(stub: Any, **options: Any) -> list[Certificate]:
            return [
                decode(certificate, Certificate, "the certifier's reply")
                for response in stub.Certify(frames(pb.CertifyRequest, [payload]), **options)
                for certificate in response.certificates
            ]

        return self._certifier.call(attempt, _DEADLINE)

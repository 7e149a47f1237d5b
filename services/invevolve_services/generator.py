"""The generator service, and the `Proposer` that calls it."""

from collections.abc import Callable, Iterator

import grpc

from invevolve.llm.errors import ModelError
from invevolve.search.proposals import ProposalRequest, Proposals, Proposer
from invevolve.shop.scenario import MAX_ORDER, lead_in
from invevolve_services import metrics
from invevolve_services.rpc.queue import Queue
from invevolve_services.rpc.replicas import Replicas
from invevolve_services.rpc.server import Service
from invevolve_services.v1 import generator_pb2 as pb
from invevolve_services.v1 import generator_pb2_grpc as stubs
from invevolve_services.wire.checks import check_cohort, check_quantities, check_window, require
from invevolve_services.wire.codec import decode, encode
from invevolve_services.wire.frames import frames, receive

# An agent's refinement is dozens of model calls and commands.
_DEADLINE = 6 * 3600


class Generator(Service, stubs.GeneratorServiceServicer):
    """`kind` labels the metrics: builtin, model or agent."""

    name = "generator"

    def __init__(self, proposer: Proposer, kind: str, slots: int = 8, depth: int = 64) -> None:
        self._proposer = proposer
        self._tokens, self._stops = metrics.TOKENS.labels(kind), metrics.SEARCH_STOPS.labels(kind)
        self.methods = {"Propose": ("write", Queue("generator", slots, depth))}

    def attach(self, server: grpc.Server) -> None:
        stubs.add_GeneratorServiceServicer_to_server(self, server)

    def Propose(self, stream: Iterator[pb.ProposeRequest], _: object) -> pb.ProposeResponse:
        request = decode(receive(stream, pb.ProposalRequest), ProposalRequest, "")
        check_cohort(request.cohort, "cohort")
        check_window(request.window, request.cohort.periods, "window")
        require(request.round >= 1, "round", "counts from 1")
        require(request.rounds_left >= 1, "rounds_left", "must be at least 1")
        if scoring := request.scoring:
            shape = len(request.cohort.skus), lead_in(request.cohort, request.window).periods
            for name in ("reference_orders", "champion_orders"):
                if (orders := getattr(scoring, name)) is not None:
                    check_quantities(orders, shape, MAX_ORDER, f"scoring.{name}")
        proposals = self._proposer.propose(request)
        self._tokens.inc(proposals.tokens)
        self._stops.inc(bool(proposals.stop))
        return encode(proposals, pb.ProposeResponse())


class CheckedOnFirstUse:
    """A model can take many minutes to load, and the generator should be up long before."""

    def __init__(self, check: Callable[[], None], proposer: Proposer) -> None:
        self._check, self._proposer, self._checked = check, proposer, False

    def propose(self, request: ProposalRequest) -> Proposals:
        if not self._checked:
            try:
                self._check()
            except ModelError as error:
                return Proposals((), stop=str(error))
            self._checked = True
        return self._proposer.propose(request)


class RemoteProposer:
    def __init__(self, generator: Replicas) -> None:
        self._generator = generator

    def propose(self, request: ProposalRequest) -> Proposals:
        payload = encode(request, pb.ProposalRequest()).SerializeToString()
        response = self._generator.call(
            lambda stub, **options: stub.Propose(frames(pb.ProposeRequest, [payload]), **options),
            _DEADLINE,
        )
        return decode(response, Proposals, "the generator's reply")

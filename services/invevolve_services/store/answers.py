"""The answers that make a repeated write harmless. A request is known by its id and its content."""

import hashlib
from dataclasses import dataclass
from typing import Any, Self

import sqlalchemy as sa

from invevolve_services.errors import RefusedError
from invevolve_services.store.database import insert, now
from invevolve_services.store.schema import requests

_KEPT_SECONDS = 30 * 86_400


@dataclass(frozen=True)
class Asked:
    cohort: str
    id: str
    digest: str

    @classmethod
    def of(cls, kind: str, request: Any) -> Self:
        """A table's mapping is left out, since storing the table changes how it is read again."""
        fields, digest = {field.name: its for field, its in request.ListFields()}, hashlib.sha256()
        for name in sorted(fields.keys() - ({"mapping"} if "sales" in fields else set())):
            its = fields[name]
            if hasattr(its, "SerializeToString"):
                its = its.SerializeToString(deterministic=True)
            content = its if isinstance(its, bytes) else repr(its).encode()
            digest.update(name.encode() + hashlib.sha256(content).digest())
        return cls(request.cohort, f"{kind} {request.request_id}", digest.hexdigest())

    def earlier_answer(self, connection: sa.Connection) -> bytes | None:
        query = sa.select(requests).filter_by(cohort=self.cohort, id=self.id)
        if (earlier := connection.execute(query).first()) and earlier.digest != self.digest:
            raise RefusedError(
                "request_id: another request has used this id, or Idempotency-Key, so this one "
                "was not carried out; give it a new one"
            )
        return earlier.response if earlier else None

    def keep_answer(self, connection: sa.Connection, response: bytes) -> None:
        at = now(connection)
        old = (requests.c.cohort == self.cohort) & (requests.c.at < at - _KEPT_SECONDS)
        connection.execute(sa.delete(requests).where(old))
        insert(connection, requests, **vars(self), response=response, at=at)

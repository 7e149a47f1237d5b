"""`helm test`: every service answers under its name, and the scheduler reads its database.

The arguments are the services' addresses, the scheduler's first. Nothing is written.
"""

import sys
from pathlib import Path

from grpc_health.v1.health_pb2 import HealthCheckRequest, HealthCheckResponse
from grpc_health.v1.health_pb2_grpc import HealthStub

from invevolve.errors import InputError
from invevolve_services.client import Client, Credentials, ServiceError
from invevolve_services.rpc.replicas import Replicas

authority = Path("/etc/invevolve/ca.crt")
credentials = Credentials(
    ca=str(authority) if authority.exists() else None,
    token=Path("/etc/invevolve/token").read_text().strip(),
    insecure=not authority.exists(),
)
try:
    for address in sys.argv[1:]:
        with Replicas(address, HealthStub, credentials, patience=60) as service:
            health = service.call(lambda stub, **how: stub.Check(HealthCheckRequest(), **how), 30)
            if health.status != HealthCheckResponse.SERVING:
                sys.exit(f"{address} is not serving")
            print(f"{address} is serving; replicas: {service.count()}")
    with Client(sys.argv[1], credentials) as client:
        print(f"The database answers; cohorts: {len(client.cohorts())}")
except (InputError, ServiceError) as error:
    sys.exit(str(error))

"""How a scheduler is set up."""

from dataclasses import dataclass, field
from pathlib import Path

from invevolve_services.rpc.access import Credentials


@dataclass(frozen=True)
class SchedulerConfig:
    """The three addresses are those of the other services. Times are in seconds.

    `lease` is how long a replica may be silent before its epochs are taken over, and `peer_wait`
    how long an epoch waits for a service that is down before the attempt fails.
    """

    database_url: str = field(repr=False)
    generator: str
    sandbox: str
    certifier: str
    data_dir: Path
    credentials: Credentials = field(default_factory=Credentials)
    epoch_slots: int = 1
    max_attempts: int = 3
    lease: float = 20.0
    peer_wait: float = 120.0
    migrate: bool = True
    log_level: str = "info"

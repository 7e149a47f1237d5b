from tests.http.conftest import shop  # noqa: F401
from tests.services.conftest import cut_off, listen  # noqa: F401

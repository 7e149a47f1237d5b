from tests.services.conftest import postgres  # noqa: F401

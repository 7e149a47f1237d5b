from tests.services.conftest import postgres

__all__ = ["postgres"]

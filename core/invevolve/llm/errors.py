"""The ways in which a request to a model ends without a reply."""

from invevolve.errors import InputError


class ModelError(RuntimeError):
    """No more replies can be had. The message never holds the key."""


class ModelUnavailableError(ModelError):
    """The server kept failing, or refused a request after accepting earlier ones."""


class ContextOverflowError(ModelError):
    """The request does not fit the model's context; a shorter one might."""


class BudgetSpentError(ModelError):
    """The token budget cannot pay for another request."""


class EndpointError(InputError):
    """The URL, the key, the model's name or an option is wrong."""

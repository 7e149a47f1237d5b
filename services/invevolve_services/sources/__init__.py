"""Tables that live in a database or an object store.

Only an operator's command line or configuration may name one. A caller of the API never does,
since the URL is opened with this process's network and credentials.
"""

from invevolve_services.sources.remote_table import RemoteTable, is_url

__all__ = ["RemoteTable", "is_url"]

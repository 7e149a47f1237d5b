"""The scheduler over HTTP: a JSON API on the handlers that gRPC calls, and the console."""

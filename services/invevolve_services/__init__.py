"""The generator, sandbox, certifier and scheduler as gRPC services."""

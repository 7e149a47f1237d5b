"""The sandbox service, and the runners and shell that call it."""

"""Signed calls that announce what the audit log records. Nothing in an epoch waits for them."""

"""Runs untrusted policies and shell commands under isolation."""

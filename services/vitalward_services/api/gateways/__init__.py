"""Gateways and their logins at the broker."""

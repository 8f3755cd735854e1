"""Devices, gateways, and their logins at the broker."""

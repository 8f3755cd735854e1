"""Proves a sensor against a reference that was recorded beside it."""

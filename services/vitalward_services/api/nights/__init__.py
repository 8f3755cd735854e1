"""Scored nights."""

"""Spot readings, the early warning score, and each day's values against the usual ones."""

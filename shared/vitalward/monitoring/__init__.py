"""Vitals and alarms, second by second, from past samples only."""

"""Alerts: made from conditions, one for each episode."""

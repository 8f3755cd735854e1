"""Patients and their alarm limits."""

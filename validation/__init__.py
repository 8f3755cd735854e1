"""Accuracy on public recordings, and the fitting of the shipped models."""

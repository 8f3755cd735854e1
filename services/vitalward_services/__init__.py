"""Ingest, workers and the API, and the embedded stack that runs them on one machine."""

"""Celery workers: vitals and alarm conditions on the `live` queue, backlog and nights on `batch`."""

"""The outbox and its ways out. It knows nothing of alerts."""

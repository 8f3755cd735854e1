"""Webhooks: endpoints, the outbox, and signed delivery."""

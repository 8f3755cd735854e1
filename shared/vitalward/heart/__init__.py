"""Heartbeats from the ECG, the optical pulse and devices that report their own, and the rhythm that they make."""

"""The REST API, and the owner of alerts: their life cycle, their delivery and the watchdog."""

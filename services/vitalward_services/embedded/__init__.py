"""The embedded stack: PostgreSQL, Valkey, an MQTT broker and the services on one machine, from pip alone."""

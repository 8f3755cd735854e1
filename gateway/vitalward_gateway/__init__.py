"""The gateway: sensors in, a disk spool, MQTT out."""

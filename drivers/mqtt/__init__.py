"""MQTT, plain or over TLS."""

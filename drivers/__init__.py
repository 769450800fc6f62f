"""Talks to equipment over Modbus and MQTT. Knows nothing of dispatch; profiles are data."""

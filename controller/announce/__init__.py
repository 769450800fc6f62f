"""Tells people and other systems about the site: alarms once each, and its state over MQTT."""

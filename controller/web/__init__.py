"""The API and the status page."""

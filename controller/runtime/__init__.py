"""The live controller: its cycle, scheduled jobs, alarms and overrides."""

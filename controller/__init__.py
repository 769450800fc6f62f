"""Everything that runs on the gateway."""

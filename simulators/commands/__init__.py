"""The commands of `microgrid-sim`. Each module has `add_parser`, and imports what is heavy only when run."""

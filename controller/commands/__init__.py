"""The commands of `microgrid`. Each module has `add_parser`, and imports what is heavy only when run."""

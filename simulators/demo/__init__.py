"""A solar, wind, battery and hydrogen village to watch the controller on."""

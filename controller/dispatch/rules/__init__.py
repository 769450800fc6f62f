"""Each rule yields constraints, and changes nothing. `policy.py` gives each its priority."""

"""Learns supply, demand and prices from the site's history, and makes scenarios of them."""

"""What the sun, wind and water give at a site, and what a kWh costs there."""

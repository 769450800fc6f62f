"""The live cycle and the plant in virtual time, with faults thrown at them."""

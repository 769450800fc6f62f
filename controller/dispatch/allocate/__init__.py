"""Resolves the constraints, commits machines, balances the buses and sheds load."""

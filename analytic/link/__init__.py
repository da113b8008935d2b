"""Solvers for the link of ON-OFF calls that arrive in batches."""

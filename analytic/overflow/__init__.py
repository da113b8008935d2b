"""Solvers for a trunk group and the traffic that it loses and carries."""

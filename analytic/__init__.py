"""Solvers and fitters. Nothing here knows the simulator."""

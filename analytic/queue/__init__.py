"""Solvers for the `queue` system."""

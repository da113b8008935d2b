"""Solving or validating a scenario over a grid of values."""

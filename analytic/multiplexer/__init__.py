"""Approximations for voice sources and data streams that share a line."""

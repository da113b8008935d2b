"""Importance sampling for a line shared by many voice sources. `sampling` gives the method."""

"""The moment closure, which approximates links that are too large for their chain."""

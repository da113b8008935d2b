"""Estimates of probabilities too small for a plain run to see, by splitting. Start at `estimator`."""

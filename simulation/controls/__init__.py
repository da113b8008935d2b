"""Martingale control variates: sums with a mean of 0 by the model's own rates, which explain most of a run's luck."""

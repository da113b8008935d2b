"""MMPPs fitted to measured arrivals, and checks on whether an MMPP suits them."""

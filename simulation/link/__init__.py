"""The link with batches of ON-OFF calls."""

"""What a user describes: distributions, arrivals, systems, metrics, and the files that hold them."""

"""The papers' own algorithms for a queue."""

"""`two_scale` with a buffer, bit dropping or bursty data: one Markov chain of the workload carries both scales."""

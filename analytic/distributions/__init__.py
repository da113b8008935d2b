"""What solvers need of a distribution: transforms, tails and Poisson counts, for each of the `families`."""

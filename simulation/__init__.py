"""SimPy models, their compiled twins, random streams and collectors. Nothing here knows the solvers."""

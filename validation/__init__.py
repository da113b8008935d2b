"""Where solvers meet simulations: verdicts, results and reports, and the commands that are built on them."""

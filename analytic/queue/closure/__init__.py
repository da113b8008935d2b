"""The `moment_closure` method: a queue's chain, with the servers' and the streams' phases reduced to a few moments."""

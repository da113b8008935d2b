"""Servers with a waiting room: the queue, and the multiplexer, whose line is its one server."""

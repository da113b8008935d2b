"""Wrappers that give every method of a queue further cases and rows, by handing it a simpler queue."""

"""Numerical routines that several solvers share."""

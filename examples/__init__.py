"""Commented scenario files, which `busyhour example` lists."""

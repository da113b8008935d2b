"""Bundled studies, computed afresh on each run."""

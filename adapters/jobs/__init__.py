"""Whole jobs, from files to a result."""

"""Reversible or bounded steps on arrays, each beside its inverse."""

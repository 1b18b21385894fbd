"""Datasets apart from any file format: their variables, settings, chunks and tasks."""

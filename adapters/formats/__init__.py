"""File formats: a reader for each, and a writer where it has one."""

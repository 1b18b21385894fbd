"""`python -m sciencecodec` runs the command that the package declares."""

from importlib.metadata import distribution

raise SystemExit(distribution("sciencecodec").entry_points["sciencecodec"].load()())

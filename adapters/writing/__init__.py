"""What every write shares: the plan, the executor, and safe destinations."""

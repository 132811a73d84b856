"""Private. What outlives the process: the database, the cluster and the satisfaction log."""

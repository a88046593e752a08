"""From a task to its jobs, and everything else that a worker computes."""

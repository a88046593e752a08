"""From a task's stored shots to estimates: the one road that every number takes."""

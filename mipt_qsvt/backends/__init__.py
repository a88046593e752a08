"""Jobs, and what turns them into bits."""

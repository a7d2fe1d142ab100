"""Private: where results go."""

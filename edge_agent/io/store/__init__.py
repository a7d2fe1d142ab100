"""Private: what must outlive the process."""

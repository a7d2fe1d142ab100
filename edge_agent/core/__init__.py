"""Private: the values that pass between packages."""

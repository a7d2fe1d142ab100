"""What one cell means: a number with its unit, a flag, a quality or a time."""

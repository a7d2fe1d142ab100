"""Private: what `probe` knows about the mistakes of a first afternoon."""

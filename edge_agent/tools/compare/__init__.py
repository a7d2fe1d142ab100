"""Back-test forecast methods on a finished record."""

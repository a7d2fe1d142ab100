"""Turn lives into experience, and say what was learned."""

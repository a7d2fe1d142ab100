"""Private: the first half of the pipeline, which turns samples into bins."""

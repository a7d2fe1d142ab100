"""Reports: one HTML file that needs nothing else, runs no script and prints well. All text is escaped."""

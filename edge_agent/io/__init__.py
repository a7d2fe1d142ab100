"""Private: all that meets a socket or a file."""

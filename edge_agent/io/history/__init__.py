"""Private: recorded files, streamed. A row passes through containers, shapes, values and order, into a `Record`."""

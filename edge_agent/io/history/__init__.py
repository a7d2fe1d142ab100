"""Private: recorded files, streamed into a `Record` of timed rows, and from there into each stack's samples.

A file becomes rows of text in `archives`, `sheets` and `workbooks`. Its `header` gives its `layout`. A `table` reads
the cells by `numbers`, `units`, `quality` and `utc`. The `spool` sorts the rows of all tables, and `merge` joins them.
"""

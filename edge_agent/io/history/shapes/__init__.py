"""What a table's rows and columns are: its header, its tags, and the stack that each row is of."""

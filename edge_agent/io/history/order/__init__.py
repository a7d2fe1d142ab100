"""Rows of any number of tables in time order, each moment once."""

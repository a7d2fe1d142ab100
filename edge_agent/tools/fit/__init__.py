"""Identify a model's parameters from polarisation curves or history."""

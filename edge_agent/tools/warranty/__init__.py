"""`edge-agent warranty`: the mean rate of lasting loss over a period, held against a guarantee."""

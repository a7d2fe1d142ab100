"""Charts and wording for the status page and the reports."""

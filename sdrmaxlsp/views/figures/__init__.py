"""A record's figures, for the report and for a paper."""

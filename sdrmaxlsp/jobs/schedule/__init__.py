"""Repeats a protocol until every link is served."""

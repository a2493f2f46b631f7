"""Listens across a band, and finds a quiet frequency."""

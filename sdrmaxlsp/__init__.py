"""Distributed SINR link scheduling on software-defined radios."""

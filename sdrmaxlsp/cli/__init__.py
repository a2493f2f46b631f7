"""The sdrmaxlsp command."""

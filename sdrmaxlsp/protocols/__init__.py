"""What one node does in each slot. No I/O and no clock."""

"""Injects faults into real runs, and checks what follows."""

"""The run record: its format, its writer and its reader."""

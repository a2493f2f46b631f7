"""The inside of the table reader: from bytes to cells, and from cells to numbers."""

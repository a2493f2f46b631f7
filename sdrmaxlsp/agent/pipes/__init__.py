"""Takes users' datagrams in at a link's sender, and hands them out at its receiver."""

"""One module for each subcommand, found by its file name. Each defines ``command``."""

"""The subcommands of ``sdrmaxlsp calibrate``: one module each, which defines ``command``."""

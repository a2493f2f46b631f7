"""The USRP driver."""

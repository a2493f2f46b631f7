"""The radios as one group: connections, measurements and slots. It decides nothing."""

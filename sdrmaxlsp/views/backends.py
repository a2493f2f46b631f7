"""Says what a run's radios were, so that a simulation is never taken for a measurement."""

_RADIOS = {
    "sim": "simulated radios",
    "sim-iq": "radios simulated at IQ level",
    "emulated": "emulated radios",
    "hardware": "real radios",
}


def radios_in_words(backend: str) -> str:
    """Any back end that is not hardware is someone's simulator."""
    return _RADIOS.get(backend, f"simulated radios ({backend})")

"""Asks each driver which of its radios are attached."""

from sdrmaxlsp.errors import InputError, RadioError
from sdrmaxlsp.plugins import installed
from sdrmaxlsp.radio.base import driver_class


def find_radios(only: str | None = None) -> tuple[list[dict[str, str]], list[str]]:
    """Each radio's driver, model, address and serial, and what the user should know."""
    found: list[dict[str, str]] = []
    notes = []
    for name in [only] if only else sorted(installed("radios")):
        try:
            devices = sorted(driver_class(name).find())
        except (InputError, RadioError) as error:
            notes.append(f"no {name} was looked for: {error}")
            continue
        found += [{"radio": name, **device._asdict()} for device in devices]
        notes += [
            f"the {name} at {device.address} has no serial, so only its address tells it apart, "
            "and one on USB changes at each boot"
            for device in devices
            if not device.serial
        ]
    return found, notes

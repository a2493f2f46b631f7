"""The devices, channels and attributes that an emulated Pluto shows, and their values at boot."""

from xml.etree.ElementTree import Element, SubElement, tostring

Key = tuple[str, str, str, str]
"""Device, direction, channel and attribute. A device's own attribute has the middle two empty."""

PHY, TX_DEVICE, RX_DEVICE = "iio:device0", "iio:device2", "iio:device3"
DDS_TONES = ("altvoltage0", "altvoltage1", "altvoltage2", "altvoltage3")

_DEVICE_NAMES = {PHY: "ad9361-phy", TX_DEVICE: "cf-ad9361-dds-core-lpc", RX_DEVICE: "cf-ad9361-lpc"}
_CHANNEL_NAMES = {
    (PHY, "altvoltage0"): "RX_LO",
    (PHY, "altvoltage1"): "TX_LO",
    **{
        (TX_DEVICE, tone): f"TX1_{part}"
        for tone, part in zip(DDS_TONES, ("I_F1", "I_F2", "Q_F1", "Q_F2"), strict=True)
    },
}
_FORMATS = {TX_DEVICE: "le:S16/16>>0", RX_DEVICE: "le:S12/16>>0"}
_PATH = {"rf_bandwidth": "18000000", "sampling_frequency": "30720000"}
_LO = {"frequency_available": "[325000000 1 3800000000]", "powerdown": "0"}
_STREAM = {"sampling_frequency": "30720000", "sampling_frequency_available": ""}
_TONE = {"raw": "1", "scale": "0.000000", "frequency": "0", "phase": "0"}
_BOOT: dict[tuple[str, str, str], dict[str, str]] = {
    (PHY, "", ""): {"filter_fir_config": "", "tx_path_rates": ""},
    (PHY, "input", "voltage0"): {
        **_PATH,
        "gain_control_mode": "slow_attack",
        "hardwaregain": "71.000000 dB",
        "hardwaregain_available": "",
        "bb_dc_offset_tracking_en": "1",
        "rssi": "110.00 dB",
    },
    (PHY, "output", "voltage0"): {
        **_PATH,
        "hardwaregain": "-10.000000 dB",
        "hardwaregain_available": "[-89.750000 0.250000 0.000000]",
    },
    (PHY, "input", "out"): {"voltage_filter_fir_en": "0"},
    (PHY, "output", "altvoltage0"): {**_LO, "frequency": "2400000000"},
    (PHY, "output", "altvoltage1"): {**_LO, "frequency": "2450000000"},
    **{(TX_DEVICE, "output", f"voltage{part}"): _STREAM for part in (0, 1)},
    **{(TX_DEVICE, "output", tone): _TONE for tone in DDS_TONES},
    **{(RX_DEVICE, "input", f"voltage{part}"): _STREAM for part in (0, 1)},
}

# libiio parses with validation on, and complains about a document that declares no grammar.
_GRAMMAR = {
    "context": ("(context-attribute|device)*", "name description"),
    "context-attribute": ("EMPTY", "name value"),
    "device": ("(channel|attribute)*", "id name"),
    "channel": ("(scan-element|attribute)*", "id type name"),
    "scan-element": ("EMPTY", "index format"),
    "attribute": ("EMPTY", "name filename"),
}


def boot_attributes() -> dict[Key, str]:
    """Every attribute as it is after power-on."""
    return {(*at, name): value for at, values in _BOOT.items() for name, value in values.items()}


def context_xml(serial: str) -> str:
    """The answer to PRINT."""
    root = Element("context", name="network", description="emulated Pluto")
    facts = {"hw_model": "PlutoSDR (emulated)", "hw_serial": serial, "fw_version": "emulated"}
    for name, value in facts.items():
        SubElement(root, "context-attribute", name=name, value=value)
    devices = {at: SubElement(root, "device", id=at, name=n) for at, n in _DEVICE_NAMES.items()}
    for (device, direction, channel), values in _BOOT.items():
        parent = devices[device]
        if channel:
            parent = SubElement(parent, "channel", id=channel, type=direction)
            if (device, channel) in _CHANNEL_NAMES:
                parent.set("name", _CHANNEL_NAMES[device, channel])
            if device in _FORMATS and channel.startswith("voltage"):
                SubElement(parent, "scan-element", index=channel[-1], format=_FORMATS[device])
        for name in values:
            attribute = SubElement(parent, "attribute", name=name)
            if channel:
                attribute.set("filename", f"{direction}_{channel}_{name}")
    grammar = "".join(
        f"<!ELEMENT {tag} {content}><!ATTLIST {tag}"
        + "".join(f" {name} CDATA #IMPLIED" for name in names.split())
        + ">"
        for tag, (content, names) in _GRAMMAR.items()
    )
    return f'<?xml version="1.0"?><!DOCTYPE context [{grammar}]>{tostring(root, "unicode")}'

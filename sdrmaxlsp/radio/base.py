"""The one interface behind which every radio, real or simulated, works."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from types import TracebackType
from typing import Annotated, ClassVar, NamedTuple, Self

import msgspec
import numpy as np
from numpy.typing import NDArray

from sdrmaxlsp.errors import InputError
from sdrmaxlsp.model.units import Ladder
from sdrmaxlsp.plugins import installed, load_plugin

Samples = NDArray[np.complex64]
_Positive = Annotated[float, msgspec.Meta(gt=0)]
_Rate = Annotated[float, msgspec.Meta(ge=1e-15, lt=0.5)]


class RadioSettings(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """The testbed's ``[radio]`` table. A node may override the two gains."""

    frequency_hz: _Positive = 2.45e9
    sample_rate_hz: _Positive = 2e6
    tx_gain_db: float | None = None
    """The gain that counts as data power. None leaves it to the driver's cautious default."""
    rx_gain_db: float | None = None
    false_alarm: _Rate = 1e-9
    """The chance that one reading of noise alone passes the lowest usable threshold."""
    miss: _Rate = 1e-3
    """The chance that one reading misses a signal of ``min_snr_db``."""
    min_snr_db: Annotated[float, msgspec.Meta(ge=-30, le=60)] = -2.0
    noise_uncertainty_db: Annotated[float, msgspec.Meta(ge=0, le=10)] = 0.5
    """How far the noise may wander from the floor that was measured before the run."""
    frequencies_hz: tuple[float, ...] = ()
    """The channels to which a radio may be retuned. It opens on ``frequency_hz``."""

    @property
    def channels_hz(self) -> tuple[float, ...]:
        return self.frequencies_hz or (self.frequency_hz,)

    def tuned(self, frequency_hz: float) -> "RadioSettings":
        return msgspec.structs.replace(self, frequency_hz=frequency_hz)


class RadioSpec(msgspec.Struct, frozen=True):
    """All that a driver needs to open one node's radio."""

    node: str
    index: int
    """The node's row in the testbed. It picks the node's own waveform."""
    driver: str
    address: str = ""
    serial: str = ""
    settings: RadioSettings = RadioSettings()
    options: dict[str, bool | int | float | str] = {}
    captures: str = ""
    """A folder in which to keep each reading's samples as SigMF; empty to keep none."""
    bands_hz: tuple[tuple[float, float], ...] = ()
    max_gain_db: float | None = None
    """The testbed's limits. They are enforced outside the driver."""
    listen_only: bool = False
    """The radio is opened for a scan, and must not radiate even while it is being set up."""

    def tuned(self, frequency_hz: float) -> "RadioSpec":
        """The same radio on another channel."""
        return msgspec.structs.replace(self, settings=self.settings.tuned(frequency_hz))


class RadioInfo(msgspec.Struct, frozen=True):
    """What an open radio says about itself. Every setting is as read back from the device."""

    driver: str
    model: str
    serial: str
    frequency_hz: float
    sample_rate_hz: float
    tx_gains: Ladder
    rx_gains: Ladder
    tx_gain_db: float
    """The gain that counts as data power."""
    rx_gain_db: float
    window: int
    """Independent samples averaged in one reading; 0 if readings are exact."""
    gain_jitter_db: float = 0.1
    """Standard deviation of the transmitted power from one keying to the next."""
    full_scale_dbm: float | None = None
    """The input power that reads as 1.0, if the radio knows it. Hardware does not."""
    clip_power: float = 0.1
    """Roughly the highest reading that does not clip. Noise-like peaks sit far above the mean."""
    has_clock: bool = False
    bands_hz: tuple[tuple[float, float], ...] = ()
    """The bands that its agent allows, if it was opened to listen. No driver sets this."""
    versions: dict[str, str] = {}
    notes: list[str] = []
    """Things that the user should know, such as a setting that the device coerced."""
    temperature_c: float | None = None
    """The transceiver's temperature when it was opened, if it has a sensor."""
    correction_ppm: float | None = None
    """How far the reference frequency that it assumes is from the nominal one, if it can be told
    one. That is a Pluto's ``xo_correction``."""


class Reading(NamedTuple):
    """In-band power, linear, with the converter's full scale at 1.0."""

    power: float
    clipped: bool = False
    """If true, ``power`` is only a lower bound."""


class Found(NamedTuple):
    """An attached device, as a testbed would name it."""

    address: str
    serial: str
    model: str


class Radio(ABC):
    """A radio that can be keyed and can sense power.

    A driver is constructed from one ``RadioSpec`` and comes up muted. It raises ``InputError``
    for a wrong setting or a missing library, ``SlotVoided`` for an operation worth retrying and
    ``RadioError`` for anything else. It never returns a reading that it does not trust.

    ``slot`` labels an operation. Hardware may ignore it; the simulator seeds its draws with it.
    Protocol slots count up from 0 and measurement slots count down from -1.

    The class attributes and class methods declare what callers must know of this kind of radio
    without opening one. Each default is the cautious one.
    """

    info: RadioInfo

    safe_input_dbm: ClassVar[float] = -15.0
    """More than this at the input may damage the receiver. Infinite if nothing can."""
    leaks_when_muted: ClassVar[bool] = True
    """Whether muting only sets the lowest gain, so that some of the signal stays on the air."""
    keeps_transmitting: ClassVar[bool] = True
    """Whether it stays on the air when its process dies. If so, a supervisor calls ``silence``."""
    hears_itself: ClassVar[bool] = False
    """Whether it can ``capture`` while it transmits. Its own leak then shows that both work."""
    needs_address: ClassVar[bool] = False
    """Whether a node must give an address or a serial."""
    default_tx_gain_db: ClassVar[float | None] = None
    """Data power if the testbed gives none. None if only the open device can tell."""

    @classmethod
    def libraries(cls) -> dict[str, str]:
        """Load the vendor's libraries and give their versions, or raise ``InputError``."""
        return {}

    @classmethod
    def find(cls) -> list[Found]:
        """The attached devices, left as they are. It is called only when the user asks."""
        return []

    @classmethod
    def emitted_span_hz(cls, settings: RadioSettings) -> tuple[float, float]:
        """The lowest and highest frequency of all that it sends, carrier and image included."""
        half_hz = settings.sample_rate_hz / 2
        return settings.frequency_hz - half_hz, settings.frequency_hz + half_hz

    @classmethod
    def nearest_rate_hz(cls, spec: RadioSpec, wanted_hz: float) -> float:
        """The sample rate nearest to ``wanted_hz`` that this radio does well."""
        return wanted_hz

    @classmethod
    def time_to_open_s(cls, spec: RadioSpec) -> float:
        """The longest that opening takes. The controller waits for more than this default."""
        return 30.0

    @classmethod
    def power_in_words(cls, gain_db: float | None) -> str:
        """What this TX gain, or the default one, means to whoever is asked to allow it."""
        gain_db = cls.default_tx_gain_db if gain_db is None else gain_db
        gain = "the driver's default TX gain" if gain_db is None else f"TX gain {gain_db:g} dB"
        return f"{gain} (the power in dBm depends on the model)"

    @classmethod
    def silence(cls, spec: RadioSpec) -> None:
        """Mute a device that another process left on the air. By default, open and close it."""
        driver: Callable[[RadioSpec], Radio] = cls
        driver(spec).close()

    @classmethod
    def prepare_to_silence(cls) -> None:
        """Load what ``silence`` needs, so that no import stands between a death and the silence."""
        cls.libraries()

    @classmethod
    def can_scan(cls) -> bool:
        """Whether the driver has ``tune_receiver``, and so heeds ``RadioSpec.listen_only``."""
        return cls.tune_receiver is not Radio.tune_receiver

    @classmethod
    def can_retune(cls) -> bool:
        """Whether the driver has ``retune``, and so works on several channels."""
        return cls.retune is not Radio.retune

    @classmethod
    def retuning_in_words(cls, spec: RadioSpec) -> str:
        """What it may emit unasked while it moves between its channels. Empty for nothing."""
        return "its driver does not say whether a change of channel sends a calibration burst"

    @abstractmethod
    def transmit(self, gain_db: float, slot: int) -> float:
        """Send this node's waveform until muted, and return the gain really set.

        The signal is on the air when this returns. It may be called again while transmitting.
        """

    @abstractmethod
    def mute(self) -> None:
        """Stop transmitting. The air is clear when this returns.

        Raises ``SlotVoided``, once muted, if the transmission that just ended had a dropout.
        """

    @abstractmethod
    def sense(self, slot: int) -> Reading:
        """Measure power from samples that were all taken after this call began."""

    @abstractmethod
    def set_rx_gain(self, gain_db: float) -> float:
        """Set the nearest receive gain, update ``info`` and return the gain really set."""

    def tune_receiver(self, frequency_hz: float) -> float:
        """Listen at another frequency, and return the one really set. Only ``scan`` needs it.

        The radio was opened ``listen_only``. The transmitter is not touched, ``info`` keeps its
        ``frequency_hz``, and the next reading is wholly from the new frequency.
        """
        raise InputError(f"the {self.info.driver} driver has no tune_receiver, which a scan needs")

    def retune(self, frequency_hz: float) -> float:
        """Move the transmitter and the receiver to a channel, and return the frequency really set.

        The radio is muted, and stays so. It keeps its gains and its waveform, updates ``info``,
        and takes the next reading wholly from the new channel.
        """
        raise cannot_retune(self.info.driver)

    def temperature_c(self) -> float | None:
        """The transceiver's temperature now, if it has a sensor."""
        return None

    def repair_transmitter(self) -> str:
        """Nobody hears this radio, which is muted. Try a repair, if one is known, and say which.

        The caller then tests it again.
        """
        return ""

    @abstractmethod
    def close(self) -> None:
        """Mute and release the device. Safe to call twice."""

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
    ) -> None:
        self.close()


class IqRadio(Radio):
    """A radio that also gives access to samples, as packets need."""

    @abstractmethod
    def capture(self, count: int, slot: int) -> Samples:
        """``count`` fresh, contiguous samples, with the converter's full scale at 1.0."""

    @abstractmethod
    def load_waveform(self, samples: Samples | None) -> None:
        """Mute, and choose what ``transmit`` repeats. None restores the node's own waveform.

        ``samples`` has unit mean power. It goes out at the same mean power as the own waveform.
        """


def cannot_retune(driver: str) -> InputError:
    return InputError(
        f"the {driver} driver cannot retune its transmitter, so it works on one channel only",
        remedy="list one channel in frequencies_hz, or give the driver a retune method",
    )


def driver_class(name: str) -> type[Radio]:
    """The driver of this name, to ask what it declares.

    One that is installed only on its agent's host answers with the cautious defaults.
    """
    driver = load_plugin("radios", name) if name in installed("radios") else Radio
    return driver if isinstance(driver, type) and issubclass(driver, Radio) else Radio

"""The errors that users see. Each message names the place, the cause and the remedy."""

from calibration.errors import InputError

__all__ = ["InputError", "RadioError", "RunFault", "SlotVoided"]


class RunFault(RuntimeError):
    """Something failed while an experiment was running. Exit status 1."""


class RadioError(RunFault):
    """A radio cannot be reached, or did not do as it was told."""


class SlotVoided(RadioError):
    """One keying or reading was late or broken. The radio is still usable, so it may be retried."""

    def too_late(self) -> RadioError:
        """The fault to raise if others have already acted on what was voided."""
        return RadioError(f"{self}; that voids a slot that cannot be repeated")

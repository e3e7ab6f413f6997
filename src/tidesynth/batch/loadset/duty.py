"""What a case stands for in a load set, beyond its field."""

from dataclasses import dataclass

from tidesynth.batch.loadset.keys import Seeds, State
from tidesynth.batch.sweeps import Setting
from tidesynth.case.sea_state import Waves


@dataclass(frozen=True, kw_only=True)
class Duty:
    load_case: str
    tide: str = ""
    turbulence: str = ""
    state: State = "operating"
    hours: float | None = None
    """A year's, over all its seeds; ``None`` if they are not known."""
    sea: Waves | None = None
    """For the load code to make. It is not in the field."""


@dataclass(frozen=True, kw_only=True)
class Entry:
    """One case of a study, before it is read."""

    setting: Setting
    duty: Duty
    sigma_factor: float = 1.0
    seeds: Seeds = None
    """In place of the study's."""

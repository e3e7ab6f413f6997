"""The physics, as small frozen classes.

To supply your own, subclass :class:`Profile`, :class:`HeightFunction`, :class:`Spectrum` or
:class:`Coherence`, write its one method, and put an instance in a case with ``Case.updated``.

Built-in models take keywords only, and raise a ``ValueError`` (pydantic's ``ValidationError``) for
one that is unknown, missing or out of range. docs/models.md lists their sources in full.
"""

from tidesynth.models.coherence import (
    Coherence,
    GeneralCoherence,
    IECCoherence,
    NoCoherence,
    PointPair,
    TableCoherence,
    VonKarmanCoherence,
)
from tidesynth.models.heights import HeightFunction, HeightTable
from tidesynth.models.profiles import (
    LogProfile,
    PlaneProfile,
    PolynomialProfile,
    PowerProfile,
    Profile,
    TableProfile,
    UniformProfile,
)
from tidesynth.models.spectra import (
    FilipotSpectrum,
    KaimalSpectrum,
    LocalFlow,
    RiverSpectrum,
    Spectrum,
    TableSpectrum,
    TablesSpectrum,
    TidalSpectrum,
    VonKarmanSpectrum,
)

__all__ = [
    "Coherence",
    "FilipotSpectrum",
    "GeneralCoherence",
    "HeightFunction",
    "HeightTable",
    "IECCoherence",
    "KaimalSpectrum",
    "LocalFlow",
    "LogProfile",
    "NoCoherence",
    "PlaneProfile",
    "PointPair",
    "PolynomialProfile",
    "PowerProfile",
    "Profile",
    "RiverSpectrum",
    "Spectrum",
    "TableCoherence",
    "TableProfile",
    "TableSpectrum",
    "TablesSpectrum",
    "TidalSpectrum",
    "UniformProfile",
    "VonKarmanCoherence",
    "VonKarmanSpectrum",
]

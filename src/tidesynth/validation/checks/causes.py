"""Likely causes of failed checks. One wrong input fails several, so this looks for the one."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from tidesynth.arrays import Floats
from tidesynth.case.turbulence import COMPONENTS
from tidesynth.models import HeightFunction, KaimalSpectrum, Spectrum, VonKarmanSpectrum
from tidesynth.models.heights import at_heights
from tidesynth.target.target import Target
from tidesynth.target.turbsim import TurbSimTarget
from tidesynth.validation.checks.check import Check
from tidesynth.validation.checks.comparison import ROUNDED_CONSTANTS, Comparison
from tidesynth.validation.checks.theory import Theory

_WIDEST_FACTOR = 10.0
# A simpler explanation stands unless its misfit is rarer than this.
_RARE = 1e-4
# A mean this far out also moves spectra and coherence, which would be blamed on their own inputs.
_OTHER_SPEED = 0.05
# A target that differs by less than this from its mirror image cannot show which way is up.
_LOPSIDED = 0.01


def likely_causes(
    source: Comparison, checks: Sequence[Check], after_effects: bool = False
) -> Iterator[str]:
    """``after_effects`` says that an effect has been blamed already."""
    failed = {(c.quantity, c.component): c for c in checks if not c.passed}
    if after_effects:
        # What is left of it moves the mean and bends spectra and coherence. A plain level stands.
        for index, theory in enumerate(source.theories):
            if ("spectrum over the grid", theory.component) in failed:
                first = next(_spectrum_causes(theory, source.statistics.spectrum[index]), "")
                yield from [first] * first.startswith("sigma")
        return
    if quantity := _reversed_profile(checks):
        yield f"the field is upside down: its {quantity} profile matches when the rows are reversed"
        return
    phases = [check for (quantity, _), check in failed.items() if quantity == "vertical phase"]
    if phases and all(replace(check, measured=-check.measured).passed for check in phases):
        yield "the eddies lean the wrong way: time runs backwards, or the rows are reversed"
    if ("mean", "v") in failed or ("mean", "w") in failed:
        yield "the flow's direction (yaw, veer or upflow) is not the target's"
    elif check := failed.get(("shear exponent", "")):
        yield f"the shear exponent is {check.measured:.3f} where the target's is {check.target:.3f}"
    elif check := failed.get(("mean", "u")):
        ratio = check.measured.mean() / check.target.mean()
        yield f"the mean speed is {ratio:.3f} times the target"
        if abs(ratio - 1) > _OTHER_SPEED:
            return
    for index, theory in enumerate(source.theories):
        name = theory.component
        if {("spectrum", name), ("spectrum over the grid", name)} & set(failed):
            yield from _spectrum_causes(theory, source.statistics.spectrum[index])
        pair = [failed.get((f"{way} coherence", name)) for way in ("lateral", "vertical")]
        if found := [check for check in pair if check]:
            yield from _coherence_causes(name, found)


def _reversed_profile(checks: Sequence[Check]) -> str | None:
    """The failed profile, if reversing the rows explains it. One can match so by chance."""
    of_u = {check.quantity: check for check in checks if check.component == "u"}
    profiles = [of_u[quantity] for quantity in ("mean", "sigma") if quantity in of_u]
    # Reversing the rows moves no variance.
    if (level := of_u.get("sigma over the grid")) and not level.passed:
        return None
    if not all(replace(check, measured=check.measured[::-1]).passed for check in profiles):
        return None
    for check in profiles:
        if not check.passed and not np.allclose(check.target, check.target[::-1], _LOPSIDED):
            return check.quantity
    return None


def turbsims_cause(source: Comparison, checks: Sequence[Check]) -> list[str]:
    """Whether each sigma that fails is what TurbSim makes of this case."""
    case = source.target.case
    sigmas = [check for check in checks if check.quantity == "sigma" and not check.passed]
    if not sigmas or case.turbulence.tensor or case.turbulence.scaling != "none":
        return []
    ratios = TurbSimTarget(case, case.synthesis.like_turbsim or 5).model_over_own()
    for check in sigmas:
        measured = check.measured * ratios[COMPONENTS.index(check.component)]
        if not replace(check, measured=measured).passed:
            return []
    return ["the statistics are TurbSim's, and not the model's; see docs/turbsim.md"]


def _coherence_causes(name: str, checks: Sequence[Check]) -> Iterator[str]:
    target = np.concatenate([check.target[check.judged] for check in checks])
    measured = np.concatenate([check.measured[check.judged] for check in checks])
    telling = (target > 0.2) & (target < 0.95)
    if telling.any():
        if np.median(measured[telling] / target[telling]) < 0.1:
            yield f"coherence of {name} is off: neighbouring points are independent"
            return
        rates = np.log(np.clip(measured[telling], 0.01, 1)) / np.log(target[telling])
        if abs((rate := np.median(rates)) - 1) > 0.05:
            yield f"the coherence decay of {name} is {rate:.2f} times the target's"


@dataclass(frozen=True)
class _Stretched(HeightFunction):
    length: float | HeightFunction
    factor: float

    def at(self, z: Floats) -> Floats:
        return self.factor * at_heights(self.length, z)


def _spectrum_causes(theory: Theory, measured: Floats) -> Iterator[str]:
    """Try another sigma, then another length scale, then the other spectrum, then several."""
    from scipy import optimize

    case, name, bands = theory.target.case, theory.component, theory.survey.bands
    part, rows = case.turbulence[name], theory.band_spectrum.min(axis=1) > 0
    if not rows.any() or not measured[rows].all():
        yield f"{name} has no turbulence, or none in some bands"
        return
    shapes = bands.mean(theory.periodogram_shape("grid")) * bands.counts
    weights = 1 / (1 / shapes + ROUNDED_CONSTANTS**2)

    def fit(model: Spectrum | None, stretch: float = 1.0) -> tuple[float, float]:
        """The misfit as chi-squared, and the factor on sigma."""
        changes: dict[str, object] = {f"turbulence.{name}.spectrum": model, "events": None}
        if part.length_scale is not None:
            changes[f"turbulence.{name}.length_scale"] = _Stretched(part.length_scale, stretch)
        elif tensor := case.turbulence.tensor:
            changes["turbulence.tensor.length_scale"] = _Stretched(tensor.length_scale, stretch)
        other = replace(theory, target=Target(case.updated(changes))).band_spectrum
        misses = np.log((measured[rows] / other[rows]).mean(axis=0))
        level = np.average(misses, weights=weights)
        return float(weights @ (misses - level) ** 2), float(np.exp(level / 2))

    rivals: list[Spectrum | None] = [part.spectrum]
    if isinstance(part.spectrum, KaimalSpectrum | VonKarmanSpectrum):
        other = VonKarmanSpectrum if isinstance(part.spectrum, KaimalSpectrum) else KaimalSpectrum
        rivals.append(other(speed=part.spectrum.speed))
    acceptable, widest = special.chdtri(weights.size, _RARE), np.log(_WIDEST_FACTOR)
    for free_length in (False, True):
        for model in rivals:
            stretch = 1.0
            if free_length:
                best = optimize.minimize_scalar(
                    lambda x, model=model: fit(model, np.exp(x))[0],
                    bounds=(-widest, widest),
                    options={"xatol": 0.005},
                )
                stretch = float(np.exp(best.x))
            misfit, gain = fit(model, stretch)
            if misfit < acceptable:
                yield from _differences(name, model is not part.spectrum and model, stretch, gain)
                return
    yield f"the spectrum of {name} has a shape that no sigma or length scale explains"


def _differences(name: str, model: object, stretch: float, gain: float) -> Iterator[str]:
    if model:
        names = ("Kaimal", "von Karman")[:: 1 if isinstance(model, KaimalSpectrum) else -1]
        yield f"the spectrum of {name} is {names[0]}, not {names[1]}"
    if stretch != 1:
        yield f"the length scale of {name} is about {stretch:.2g} times the target"
    # A fitted length scale leaves sigma less certain.
    if abs(gain - 1) > (0.01 if stretch == 1 else 0.05):
        yield f"sigma of {name} is {gain:.2f} times the target"

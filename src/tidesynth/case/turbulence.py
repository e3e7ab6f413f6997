"""A case's turbulence: levels, spectra, coherence and stresses."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from tidesynth.case.forms import AnyCoherence, AnySpectrum, ByHeight
from tidesynth.case.sea_state import Intermittency, Surface
from tidesynth.models import HeightTable
from tidesynth.models.tensors import LARGEST_GAMMA, LargeEddies
from tidesynth.schema.base import AnyCase, KeyProblem, NonNegative, Positive, Section

COMPONENTS = ("u", "v", "w")

STRESSES = {"uv": (0, 1), "uw": (0, 2), "vw": (1, 2)}


def listed_values(quantity: Any) -> tuple[float, ...]:
    """The numbers that a constant or a table spells out; none for a Python function."""
    if isinstance(quantity, HeightTable):
        return quantity.value
    return (quantity,) if isinstance(quantity, float) else ()


class Component(Section):
    """The turbulence of u, v or w."""

    sigma: ByHeight | None = None
    """The standard deviation in m/s, in axes along the local mean flow."""
    intensity: ByHeight | None = None
    """In place of sigma: sigma over the speed at the hub, as a fraction. With 0, the component
    needs no other keys."""
    length_scale: ByHeight | None = None
    """This component's streamwise integral length scale in m."""
    spectrum: AnySpectrum | None = None
    """The spectrum."""
    coherence: AnyCoherence | None = None
    """The root coherence between points."""

    @property
    def is_still(self) -> bool:
        return set(listed_values(self.sigma) + listed_values(self.intensity)) == {0.0}

    @model_validator(mode="after")
    def _check_component(self) -> Self:
        if self.sigma is not None and self.intensity is not None:
            raise KeyProblem("sigma", "is given as well as intensity; keep one")
        for key in ("sigma", "intensity"):
            if min(listed_values(getattr(self, key)), default=0) < 0:
                raise KeyProblem(key, "must not be negative; use 0 for no turbulence")
        if (largest := max(listed_values(self.intensity), default=0)) > 1:
            raise KeyProblem(
                "intensity",
                f"is a fraction of the hub speed; for {largest:g} % write {largest / 100:g}",
            )
        if min(listed_values(self.length_scale), default=1) <= 0:
            raise KeyProblem("length_scale", "must be above zero, in m")
        return self

    def problem(self, has_tensor: bool) -> tuple[str, str] | None:
        """A key that is missing, or that a tensor leaves no room for, and the remedy."""
        if has_tensor and self.coherence is not None:
            return "coherence", "is set by turbulence.tensor; remove one or the other"
        if self.is_still:
            return None
        if self.spectrum is None and has_tensor and self.length_scale is not None:
            return "length_scale", "needs a spectrum; give one, or remove this to use the tensor's"
        if self.spectrum is None and not has_tensor:
            return "spectrum", 'missing; give one, such as "von-karman" or "kaimal"'
        if self.coherence is None and not has_tensor:
            example = '{ model = "iec", decay = ..., length_scale = ... }'
            return "coherence", f'missing; give "none" or a model such as {example}'
        if self.length_scale is None and self.spectrum and self.spectrum.uses_length_scale:
            return "length_scale", "missing; this spectrum needs it, in m"
        return None


class Tensor(Section):
    """Mann's spectral tensor, which gives all three spectra, every coherence and the stress."""

    model: Annotated[Literal["mann"], AnyCase] = Field(description='"mann"')
    """The tensor model."""
    length_scale: ByHeight = Field(description="Mann's length scale L in m")
    """Mann's L in m. It is not an integral scale: at a gamma of 2.8, that of u is several times
    L."""
    gamma: Annotated[NonNegative, Field(le=LARGEST_GAMMA)] = Field(
        description="the shear parameter: 0 is isotropic, and wind standards use 3.9"
    )
    """How far shear has stretched the eddies. 0 is isotropic, and wind standards use 3.9."""
    alpha_epsilon: ByHeight | None = None
    """alpha epsilon^(2/3) in m^(4/3)/s^2. By default, what gives u its sigma."""
    subgrid: bool = True
    """Whether the field holds the eddies that are finer than the grid. Without them a coarse grid
    loses variance, unless scaling restores a stated sigma."""
    large_eddies: LargeEddies | None = None
    """A second tensor, for eddies that the depth has flattened. It fades above k1 L = 3."""

    @model_validator(mode="after")
    def _check_tensor(self) -> Self:
        if not all(1e-3 <= length <= 1e4 for length in listed_values(self.length_scale)):
            raise KeyProblem("length_scale", "must be from 0.001 to 10000 m")
        if min(listed_values(self.alpha_epsilon), default=0) < 0:
            raise KeyProblem("alpha_epsilon", "must not be negative")
        return self


class TkeLaw(Section):
    """TKE = a(z) U^p + k0(z), U being the depth-averaged speed (Calvino et al. 2023, eq. 7)."""

    a: ByHeight = Field(description="A of TKE = A U^p + k0")
    """The factor a, by height."""
    p: Annotated[NonNegative, Field(le=10)] = Field(description="p of TKE = A U^p + k0")
    """The power p of the speed."""
    k0: ByHeight = 0.0
    """The TKE at slack water in m^2/s^2, by height."""
    sigma_ratios: tuple[NonNegative, NonNegative, NonNegative] = Field(
        description="sigma_u : sigma_v : sigma_w as a list, such as [1, 0.75, 0.56]"
    )
    """Sigma of u, v and w in proportion, such as [1, 0.75, 0.56]."""
    speed: Positive | None = None
    """U in m/s. By default, the mean profile averaged over the depth."""

    @model_validator(mode="after")
    def _check_ratios(self) -> Self:
        if max(self.sigma_ratios) < 1e-9:
            raise KeyProblem("sigma_ratios", "are all zero; give sigma_u : sigma_v : sigma_w")
        return self


class Turbulence(Section):
    scaling: Annotated[Literal["ensemble", "none", "exact", "hub"], AnyCase] = "ensemble"
    """How the field is brought to its sigma: on average over seeds, not at all, at the hub in each
    seed, or at every point in each seed."""
    stress_uw: ByHeight | None = None
    """The Reynolds stress u'w' in m^2/s^2, not multiplied by the density. It is usually
    negative."""
    stress_uv: ByHeight | None = None
    """The Reynolds stress u'v' in m^2/s^2."""
    stress_vw: ByHeight | None = None
    """The Reynolds stress v'w' in m^2/s^2."""
    stress_keeps_coherence: bool = True
    """If false, a stress also lends one component the coherence of another, as in TurbSim."""
    tke: TkeLaw | None = None
    """A law for the turbulent kinetic energy, in place of the three sigmas."""
    surface: Surface | None = None
    """Turbulence from wind and breaking waves."""
    intermittency: Intermittency | None = None
    """Bursts of turbulence."""
    tensor: Tensor | None = None
    """Mann's tensor, in place of the spectra, coherences and stresses."""
    u: Component = Field(default_factory=Component)
    """The streamwise component."""
    v: Component = Field(default_factory=Component)
    """The lateral component."""
    w: Component = Field(default_factory=Component)
    """The vertical component."""

    def __getitem__(self, component: str) -> Component:
        return getattr(self, component)

    def states_sigma(self, component: str) -> bool:
        part = self[component]
        return any(given is not None for given in (part.sigma, part.intensity, self.tke))

    def follows_tensor(self, component: str) -> bool:
        """Whether the component's sigma is the tensor's, for want of a level of its own."""
        spectrum = self[component].spectrum
        own = self.states_sigma(component) or (spectrum and spectrum.own_sigma())
        return self.tensor is not None and not own

    @model_validator(mode="after")
    def _check_components(self) -> Self:
        for name in COMPONENTS:
            if not self.tensor and name not in self.model_fields_set:
                raise KeyProblem(
                    name,
                    "missing; give this component's table, with intensity = 0 if it has no "
                    "turbulence, or give turbulence.tensor",
                )
            if problem := self[name].problem(has_tensor=self.tensor is not None):
                raise KeyProblem(f"{name}.{problem[0]}", problem[1])
        for key in (f"stress_{name}" for name in STRESSES):
            if self.tensor and getattr(self, key) is not None:
                raise KeyProblem(key, "is set by turbulence.tensor; remove one or the other")
        if self.tensor and self.tensor.alpha_epsilon is None and self.follows_tensor("u"):
            raise KeyProblem(
                "u.sigma", "missing; give sigma in m/s, intensity, or the tensor's alpha_epsilon"
            )
        return self

    @model_validator(mode="after")
    def _check_levels(self) -> Self:
        for name in COMPONENTS:
            part = self[name]
            stated = part.sigma is not None or part.intensity is not None
            if stated and self.tke:
                key = "intensity" if part.sigma is None else "sigma"
                raise KeyProblem(f"{name}.{key}", "is given as well as turbulence.tke; keep one")
            if not (
                stated or self.tke or self.tensor or (part.spectrum and part.spectrum.own_sigma())
            ):
                raise KeyProblem(
                    f"{name}.sigma", "missing; give sigma in m/s, intensity, or turbulence.tke"
                )
        return self

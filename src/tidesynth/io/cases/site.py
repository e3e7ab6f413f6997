"""Site files, and cases that draw on one."""

from collections.abc import Mapping
from functools import lru_cache
from os import PathLike
from pathlib import Path
from typing import Any

from tidesynth.case.case import SiteReference
from tidesynth.case.flow import Flow
from tidesynth.case.grid import Grid
from tidesynth.errors import InputError
from tidesynth.io.common.staging import staged
from tidesynth.io.common.text import read_text
from tidesynth.io.common.toml import about, read_toml, toml_text
from tidesynth.schema.base import fold_key
from tidesynth.schema.keys import apply_changes, checked, dotted_keys
from tidesynth.schema.versions import check_version
from tidesynth.site.case_keys import CaseKeys
from tidesynth.site.conditions import Conditions
from tidesynth.site.description import SITE_FORMAT_VERSION, SiteDescription
from tidesynth.site.result import Site

_PREAMBLE = """\
# A site fitted by tidesynth. Units are SI and degrees, and z is above the bed.
# Each list runs along its class's z. nan means not measured, and error is a standard error.
# Fields are generated from `fitted` where it is given, and otherwise from `value`.
# Where a class's tensor is `chosen`, its length_scale, gamma and alpha_epsilon make the turbulence.

"""


def load_site(path: str | PathLike[str]) -> Site:
    """Read a site file.

    Parameters
    ----------
    path : str or path
        A file from :func:`write_site` or ``tidesynth fit``.

    Returns
    -------
    Site

    Raises
    ------
    InputError
        If the file cannot be read, is not a valid site, or has a newer format.

    Examples
    --------
    >>> from pathlib import Path
    >>> import tidesynth
    >>> _ = Path("adcp.csv").write_text("z,mean,sigma_u\\n5,2.0,0.3\\n15,2.4,0.25\\n25,2.6,0.2")
    >>> tidesynth.write_site(tidesynth.fit_site("adcp.csv", depth=40), "site.toml")
    >>> tidesynth.load_site("site.toml").to_dict()["depth"]
    40.0
    """
    path = Path(path)
    keys = {fold_key(key): value for key, value in read_toml(path).items()}
    with about(path):
        check_version(keys.get("format_version", 1), SITE_FORMAT_VERSION)
        if "classes" not in keys:
            raise InputError(
                "is not a site file: it has no [[classes]]; make one with tidesynth fit"
            )
        return Site(checked(SiteDescription, keys))


def write_site(site: Site, path: str | PathLike[str]) -> None:
    """Write a site as TOML, which a case can then name as its ``site.file``.

    Parameters
    ----------
    site : Site
        From ``fit_site`` or :func:`load_site`.
    path : str or path
        Any file of this name is replaced.

    Raises
    ------
    InputError
        If the file cannot be written.

    Examples
    --------
    >>> from pathlib import Path
    >>> import tidesynth
    >>> _ = Path("adcp.csv").write_text("z,mean,sigma_u\\n5,2.0,0.3\\n15,2.4,0.25\\n25,2.6,0.2")
    >>> tidesynth.write_site(tidesynth.fit_site("adcp.csv", depth=40), "site.toml")
    >>> Path("site.toml").is_file()
    True
    """
    path = Path(path)
    # A site that was loaded, and not just fitted, gains no keys.
    keys = site._description.model_dump(exclude_unset=site._provenance is None)
    with staged(path) as staging:
        staging.write_text(
            path, _PREAMBLE + toml_text({"format_version": SITE_FORMAT_VERSION} | keys)
        )


def check_replaceable(path: Path) -> None:
    """A site may replace an earlier site, but not a case that has a similar name."""
    if (
        path.is_file()
        and path.stat().st_size
        and "[[classes]]" not in read_text(path, replaceable=True)
    ):
        raise InputError(f"{path}: exists and is not a site file; choose another name")


def with_site(keys: Mapping[str, Any], folder: Path) -> Mapping[str, Any]:
    """A case's keys with whatever they leave out taken from their ``[site]``."""
    stated = dict(dotted_keys(keys))
    reference = _section(SiteReference, "site", stated)
    if reference.taken_at:
        return keys
    return resolved(keys, _referred(reference, folder))


def measured_speeds(keys: Mapping[str, Any], folder: Path) -> list[float]:
    """The hub speeds of the classes on a case's tide."""
    stated = dict(dotted_keys(keys))
    reference, grid = _section(SiteReference, "site", stated), _section(Grid, "grid", stated)
    conditions = Conditions(_referred(reference, folder), reference.tide, 1.0, grid.hub_height)
    return sorted({round(conditions.hub_speed(flow), 2) for flow in conditions.classes})


def site_at_hub(keys: Mapping[str, Any], folder: Path) -> tuple[SiteDescription, float]:
    """The site that a case names, and the case's hub height."""
    stated = {"site.tide": "flood"} | dict(dotted_keys(keys))
    reference, grid = _section(SiteReference, "site", stated), _section(Grid, "grid", stated)
    return _referred(reference, folder), grid.hub_height


def _referred(reference: SiteReference, folder: Path) -> SiteDescription:
    path = folder / reference.file.replace("\\", "/")
    try:
        return _cached(path.absolute(), read_text(path))._description
    except InputError as error:
        raise InputError(f"site.file: {error}") from None


@lru_cache(maxsize=4)
def _cached(path: Path, contents: str) -> Site:
    """A study asks for the same site once for each of its cases."""
    return load_site(path)


def resolved(keys: Mapping[str, Any], site: SiteDescription) -> dict[str, Any]:
    stated = dict(dotted_keys(keys))
    reference, grid = _section(SiteReference, "site", stated), _section(Grid, "grid", stated)
    only_speed = {key: value for key, value in stated.items() if key == "flow.speed"}
    speed = _section(Flow, "flow", only_speed | {"flow.profile": "uniform"}).speed
    if grid.hub_height <= 0:
        raise InputError(
            f"grid.hub_height: {grid.hub_height:g} m is too low; give the hub's height above the "
            "bed"
        )
    conditions = CaseKeys(site, reference.tide, speed, grid.hub_height, reference.sigma_quantile)
    changes = conditions.case_keys(stated)
    own = stated.get("assumed", [])
    warnings = conditions.warnings(grid.z_bottom, grid.z_top)
    if not {"flow.profile", "turbulence.u.sigma", "turbulence.tensor.alpha_epsilon"} & set(changes):
        warnings.append(
            "The case states its own flow.profile and sigma or intensity of u, so the site's are "
            "not used; remove them from the case to use the measurements"
        )
    changes |= {
        "assumed": [*own, *site.assumed, *conditions.assumed] if isinstance(own, list) else own,
        "site.taken_at": reference.stamp(speed, grid.hub_height),
        "site.warnings": warnings,
    }
    return apply_changes(keys, changes)


def _section(schema: Any, name: str, stated: Mapping[str, Any]) -> Any:
    prefix = f"{name}."
    keys = {key.removeprefix(prefix): stated[key] for key in stated if key.startswith(prefix)}
    try:
        return checked(schema, keys)
    except InputError as error:
        raise InputError("\n".join(prefix + line for line in str(error).split("\n"))) from None

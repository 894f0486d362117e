"""Quantities that follow from the parameters, and are often better determined than they are."""

import math
from typing import NamedTuple

from stx_dask.models.parameters import Values
from stx_dask.models.random_sets import area_weighted_radius


class Derived(NamedTuple):
    """`period` is set for an angle. `sources` are the parameters that the value depends on."""

    value: float
    unit: str
    sources: tuple[str, ...]
    positive: bool = True
    period: float = 0.0


def derived_quantities(p: Values, family: str, step: str) -> dict[str, Derived]:
    """Bearings are in degrees clockwise from north, and give the direction of travel."""
    found = {}
    for vector, prefix in (("velocity", ""), ("drift", "drift_")):
        names = (f"{vector}_east", f"{vector}_north")
        if all(name in p for name in names):
            east, north = (p[name] for name in names)
            bearing = math.degrees(math.atan2(east, north)) % 360
            found[f"{prefix}speed"] = Derived(math.hypot(east, north), f"km/{step}", names)
            found[f"{prefix}bearing"] = Derived(bearing, "°", names, False, 360.0)
    if "radius_mean" in p and "radius_shape" in p:
        radius = area_weighted_radius(p)
        found["area_weighted_radius"] = Derived(radius, "km", ("radius_mean", "radius_shape"))
    if "anisotropy_ratio" in p:
        names = ("anisotropy_ratio", "anisotropy_corr")
        ratio, corr = (p[name] for name in names)
        # Contours of equal dependence are those of a normal density with this covariance.
        s11, s12, s22 = (entry / math.sqrt(1 - corr**2) for entry in (ratio, corr, 1 / ratio))
        half_trace = (s11 + s22) / 2
        axis_ratio = half_trace + math.sqrt(max(half_trace**2 - 1, 0))
        bearing = math.degrees(math.atan2(2 * s12, s22 - s11) / 2) % 180
        found["axis_ratio"] = Derived(axis_ratio, "", names)
        found["long_axis_bearing"] = Derived(bearing, "°", names, False, 180.0)
        if family == "smith":
            size, sources = p["range_space"] ** 2 / 2, ("range_space", *names)
            found["cov11"] = Derived(size * s11, "km²", sources)
            found["cov12"] = Derived(size * s12, "km²", sources, False)
            found["cov22"] = Derived(size * s22, "km²", sources)
    return found

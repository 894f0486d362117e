"""What the checks say against a fit, in plain words. Each needs both evidence and size."""

import numpy as np
import xarray as xr

from stx_dask.errors import listing
from stx_dask.inference.results import Fit

# Differences in θ or χ that are too small to matter, however sure.
_NOTABLE, _NOTABLE_AT_STATION = 0.02, 0.08
_MANY_MISSES, _MANY_OUTSIDE_BAND = 0.3, 0.5
_FEWEST_JOINT, _DOMINANT_SHIFT, _MANY_BLOCKS = 10, 0.8, 10


def verdicts(checks: xr.DataTree, fit: Fit) -> list[str]:
    readers = {
        "misfit": (_of_lags, _of_stations),
        "chi": (_of_fading,),
        "qq": (_of_tails,),
        "pair_coefficients": (_of_coverage, _of_rates),
    }
    found = [
        reader(checks[name].to_dataset())
        for name in readers
        if name in checks
        for reader in readers[name]
    ]
    if "influence" in checks:
        found.append(_of_blocks(checks["influence"].to_dataset()["influence"], fit))
    return [sentence for sentence in found if sentence]


def agreement(checks: xr.DataTree) -> str:
    """One sentence on the fit as a whole, where there is dependence to judge it by."""
    if "pair_coefficients" not in checks:
        return ""
    pairs = checks["pair_coefficients"].to_dataset()
    theta, model, lower, upper = (pairs[n].values for n in ("theta", "model", "lower", "upper"))
    judged = (upper > lower) & (np.minimum(theta, model) < 1.9)
    if not judged.any():
        return ""
    covered = np.mean(((lower <= model) & (model <= upper))[judged])
    gap = np.median(np.abs(theta - model)[judged])
    return (
        f"Where the data or the model show dependence (θ below 1.9), the model lies inside "
        f"{covered:.0%} of the 95% intervals of the pairwise extremal coefficients, and is "
        f"typically {gap:.2f} away on their scale from 1 to 2."
    )


def _of_lags(misfit: xr.Dataset) -> str:
    mean, reach, rms, outside = (
        misfit[name].values for name in ("by_lag", "by_lag_reach", "rms", "outside")
    )
    biased = np.abs(mean) > np.maximum(reach, _NOTABLE)
    bad = biased | ((outside > _MANY_MISSES) & (rms > 2 * _NOTABLE))
    if not bad.any():
        return ""
    lags, k = misfit["lag"].values, int(np.argmax(np.where(bad, rms, 0)))
    where = "between simultaneous values"
    if len(lags) > 1:
        where = f"at lag {lags[k]} {misfit['lag'].attrs['units']}"
    one_sided = biased[k] and abs(mean[k]) > rms[k] / 2
    fault = ("understates" if mean[k] < 0 else "overstates") if one_sided else "misses"
    others = lags[bad & (lags != lags[k])]
    also = f" It also fits badly at lag {listing(others, most=6)}." if len(others) else ""
    return (
        f"The model {fault} the dependence {where}: {outside[k]:.0%} of the pairs' intervals "
        f"exclude it, and its θ is off by {rms[k]:.2f} (root mean square).{also}"
    )


def _of_stations(misfit: xr.Dataset) -> str:
    first = misfit.isel(lag=0)
    mean, se = first["by_station"].values, first["by_station_se"].values
    if np.isfinite(mean).sum() < 4:
        return ""
    gap = mean - np.nanmedian(mean)
    usual = 1.48 * np.nanmedian(np.abs(gap))
    odd = np.flatnonzero(gap > np.maximum(np.maximum(4 * se, 3 * usual), _NOTABLE_AT_STATION))
    if not len(odd):
        return ""
    names = misfit["station"].values[odd[np.argsort(-gap[odd])]]
    return (
        f"Some stations agree with their neighbours far less than the rest do: {listing(names)}. "
        "Check their clocks, positions and values, or put them in data.exclude_stations."
    )


def _of_fading(chi: xr.Dataset) -> str:
    for k in range(chi.sizes["distance"]):
        band = chi.isel(distance=k)
        usable = np.flatnonzero((band["joint"].values >= _FEWEST_JOINT) & band["se"].notnull())
        if len(usable) < 2:
            continue
        low, high = (band.isel(quantile=usable[end]) for end in (0, -1))
        room = max(1.5 * float(high["upper"] - high["chi"]), 2.5 * _NOTABLE)
        if high["model"] - high["chi"] > room and low["chi"] - high["chi"] > room:
            return (
                f"Dependence fades at high levels faster than in the model: at about "
                f"{float(band['distance']):.0f} km, χ falls from {float(low['chi']):.2f} to "
                f"{float(high['chi']):.2f} in the top {100 * float(high['rate']):.2g}% of values, "
                f"where the model has {float(high['model']):.2f}. It will overstate how often very "
                "rare events coincide."
            )
    return ""


def _of_tails(qq: xr.Dataset) -> str:
    outside = (qq["observed"] < qq["lower"]) | (qq["observed"] > qq["upper"])
    share = outside.sum("point") / qq["observed"].count("point")
    names = qq["station"].values[share.values > _MANY_OUTSIDE_BAND]
    if not len(names):
        return ""
    remedy = "Try a higher threshold" if qq.attrs["kind"] == "gpd" else "Use kind = 'ranks'"
    return (
        f"The margins fit badly at {listing(names)}: most points of the QQ plot lie outside its "
        f"band. {remedy}, and look for false values."
    )


def _of_coverage(pairs: xr.Dataset) -> str:
    unjudged = pairs["se"].isel(lag=0).isnull().values[np.triu_indices(pairs.sizes["first"], 1)]
    if not unjudged.any():
        return ""
    return (
        f"Some pairs cannot be checked: {unjudged.sum():,} of {len(unjudged):,} pairs of stations "
        "have too few extremes in common periods for an interval."
    )


def _of_rates(pairs: xr.Dataset) -> str:
    low, high = float(pairs["rate"].min()), float(pairs["rate"].max())
    if high < 1.5 * low or high > 0.2:
        return ""
    return (
        f"The checks compare unequal levels: ties leave from {low:.1%} to {high:.1%} of a "
        "station's values above the quantile, which makes the empirical θ somewhat too high."
    )


def _of_blocks(influence: xr.DataArray, fit: Fit) -> str:
    sound = [n for n in influence["parameter"].values if fit.parameters[n].status == "estimated"]
    shifts = np.nan_to_num(np.abs(influence.sel(parameter=sound).values))
    if len(shifts) < _MANY_BLOCKS or not sound or shifts.max() < _DOMINANT_SHIFT:
        return ""
    block, parameter = np.unravel_index(shifts.argmax(), shifts.shape)
    return (
        f"One block weighs heavily: leaving out {influence['block'].values[block]} moves "
        f"{sound[parameter]} by {shifts.max():.1f} standard errors. Look at its data."
    )

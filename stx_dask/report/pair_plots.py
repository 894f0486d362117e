"""Figures of the pairwise extremal coefficients: by pair and lag, and by displacement."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from stx_dask.errors import InputError
from stx_dask.report.panels import MOST_PANELS, named, note, short, spread_over
from stx_dask.report.style import BLUE, GREY, INK, PALE, VERMILION, WIDTH, figure

_CHOSEN, _MOST_POINTS, _MOST_INTERVALS, _BINS = 8, 400, 3000, 25


def plot_pair_coefficients(pairs: xr.Dataset, stations: Sequence[str] | None = None) -> Figure:
    """The paper's panels: θ by lag, between the column's station and, later, the row's.

    Stations run from west to east. Of more than 12, eight are chosen across the network. With one
    lag alone, θ is drawn against distance.
    """
    names = pairs["first"].values.tolist()
    if stations is not None:
        pairs = pairs.isel(first=named(stations, names), second=named(stations, names))
    if pairs.sizes["lag"] == 1:
        return _against_distance(pairs.isel(lag=0))
    if stations is None:
        chosen = _west_to_east(pairs)
        pairs = pairs.isel(first=chosen, second=chosen)
    shown, lags = pairs["first"].values.tolist(), pairs["lag"].values
    count, unit = len(shown), pairs["lag"].attrs["units"]
    width = max(WIDTH, 0.92 * count + 1)
    height = 1.45 + count * min(0.72 * (width - 1) / count, 1.5)
    top = max(2.08, min(2.5, float(np.nanmax(pairs["theta"].values, initial=2)) + 0.04))
    # Fixed margins: an automatic layout of a hundred panels takes seconds.
    with figure(count, count, width=width, height=height, layout="none") as (made, grid):
        made.subplots_adjust(
            0.6 / width, 0.58 / height, 1 - 0.3 / width, 1 - 0.78 / height, 0.07, 0.09
        )
        arrays = {name: pairs[name].values for name in [*pairs.data_vars, "distance"]}
        for (row, column), axes in np.ndenumerate(grid):
            _panel(axes, lags, {k: v[column, row] for k, v in arrays.items()}, unit, count)
            axes.set(xlim=(lags[0] - 0.6, lags[-1] + 0.6), ylim=(0.96, top))
            ticks = MaxNLocator(3, integer=True).tick_values(lags[0], lags[-1])
            axes.set_xticks(
                ticks[(ticks >= lags[0]) & (ticks <= lags[-1])] if row == count - 1 else []
            )
            axes.set_yticks([] if column else [1, 1.5, 2])
            axes.set_facecolor("#F1F4F7" if row == column else "white")
        for k, name in enumerate(shown):
            grid[0, k].set_title(short(name, max(11, 100 // count)), loc="center", size=8, y=1)
            place = {"transform": grid[k, -1].transAxes, "va": "center", "rotation": -90}
            grid[k, -1].text(
                1.04, 0.5, short(name, min(max(10, 75 // count), 18)), size=7.5, **place
            )
        made.supxlabel(f"Lag ({unit}) from the column's station to the row's", y=0.08 / height)
        made.supylabel("Extremal coefficient θ (2: independent)", x=0.06 / width)
        _legend(made, "model" in pairs, 1 - 0.04 / height)
        some = f"{count} of {len(names)} stations. " if count < len(names) else ""
        words = f"{some}In each panel: the distance, and the first lag whose interval reaches 2."
        made.text(0.5, 1 - 0.44 / height, words, ha="center", size=8, color=GREY)
    return made


def _west_to_east(pairs: xr.Dataset) -> list[int]:
    east, north = pairs["east"].values[0], pairs["north"].values[0]
    chosen = np.arange(len(east))
    if len(east) > MOST_PANELS:
        # The half of the network that is nearest to a west-east line through its middle.
        strip = np.argsort(np.abs(north - np.median(north)))[: max(len(east) // 2, _CHOSEN)]
        chosen = strip[spread_over(east[strip], _CHOSEN)]
    return chosen[np.argsort(east[chosen], kind="stable")].tolist()


def _panel(axes: Any, lags: np.ndarray, cell: dict[Any, Any], unit: str, count: int) -> None:
    axes.plot([lags[0] - 1, lags[-1] + 1], [2, 2], color=PALE, lw=0.8)
    bars = np.column_stack([cell["lower"], cell["upper"], np.full(len(lags), np.nan)])
    axes.plot(np.repeat(lags, 3), bars.ravel(), color=VERMILION, lw=0.7)
    if "model" in cell:
        axes.plot(lags, cell["model"], color=BLUE, lw=1.5)
    axes.plot(lags, cell["theta"], color=INK, lw=0.7)
    if np.isnan(cell["theta"]).all():
        verdict = "too few data"
    elif np.isnan(cell["upper"]).all():
        verdict = "no interval"
    elif np.isnan(lag := cell["independent_from"]):
        verdict = f"indep. > {lags[-1]} {unit}"
    else:
        verdict = f"indep. {lag:.0f} {unit}"
    axes.text(
        0.96,
        0.05,
        f"{cell['distance']:.0f} km\n{verdict}",
        transform=axes.transAxes,
        ha="right",
        size=6.5 if count > 6 else 8,
    )


def _legend(made: Figure, with_model: bool, top: float) -> None:
    keys = [("empirical", INK, 0.9), ("95% interval", VERMILION, 0.9), ("model", BLUE, 1.8)]
    handles = [Line2D([], [], color=c, lw=w, label=text) for text, c, w in keys[: 2 + with_model]]
    made.legend(handles=handles, ncols=3, loc="upper center", bbox_to_anchor=(0.5, top))


def _against_distance(pairs: xr.Dataset) -> Figure:
    apart = np.ones(pairs["distance"].shape, dtype=bool)
    apart = apart if pairs["lag"] else np.triu(apart, 1)
    flat = {name: pairs[name].values[apart] for name in [*pairs.data_vars, "distance"]}
    with figure(height=4) as (made, grid):
        if apart.sum() <= _MOST_POINTS:
            grid[0, 0].vlines(flat["distance"], flat["lower"], flat["upper"], PALE, lw=0.9)
        theta_by_distance(grid[0, 0], flat["distance"], flat["theta"], flat.get("model"))
    return made


def theta_by_distance(axes: Any, distance: np.ndarray, theta: np.ndarray, model: Any) -> None:
    """Each pair as a point and, where they are many, their means by band of distance."""
    many = len(distance) > _MOST_POINTS
    dots = {"ls": "none", "ms": 2 if many else 4, "mew": 0, "rasterized": many}
    faint = min(1.0, max(0.05, 25 / np.sqrt(len(distance) + 1)))
    axes.axhline(2, color=PALE, lw=0.8)
    axes.plot(distance, theta, "o", color=GREY if many else INK, alpha=faint, label="pairs", **dots)
    if model is not None:
        order = np.argsort(distance)
        # Under anisotropy the model is not a function of distance alone.
        if (np.diff(model[order]) > -1e-6).all() and len(order) > 1:
            axes.plot(distance[order], model[order], color=BLUE, lw=2, label="model")
        else:
            axes.plot(distance, model, "s", color=BLUE, alpha=faint, label="model", **dots)
    known = np.flatnonzero(np.isfinite(theta))
    if len(known) > _MOST_POINTS:
        bands = np.array_split(known[np.argsort(distance[known])], 14)
        means = ([values[band].mean() for band in bands] for values in (distance, theta))
        axes.plot(*means, "D", color=VERMILION, mec="white", ms=6, label="mean of pairs")
    top = np.nanquantile(np.append(theta, 2), 0.999)
    axes.set(xlabel="Distance (km)", ylabel="Extremal coefficient θ (2: independent)")
    axes.set(xlim=(0, None), ylim=(0.95, max(top, 2) + 0.05))
    for handle in axes.legend(loc="lower right").legend_handles:
        handle.set(alpha=1, markersize=5)


def plot_motion(pairs: xr.Dataset, lags: Sequence[int] | None = None) -> Figure:
    """θ by the displacement from the first station to the second. Its low moves with the storms."""
    known = pairs["lag"].values.tolist()
    lags = list(lags or [lag for lag in (0, 1, 2, 3) if lag in known] or known[:4])
    if missing := set(lags) - set(known):
        raise InputError(f"There are no coefficients at lag {min(missing)}. Choose from {known}.")
    rows = {"theta": "Empirical"} | ({"model": "Model"} if "model" in pairs else {})
    east, north = pairs["east"].values.ravel(), pairs["north"].values.ravel()
    reach = 1.08 * max(np.abs(east).max(), np.abs(north).max(), 1)
    side = min((WIDTH - 1.4) / len(lags), 3)
    frame = {"height": 0.8 + side * len(rows), "sharex": True, "sharey": True}
    later = pairs["theta"].sel(lag=lags).values[pairs["distance"].values > 0]
    lowest = min(np.nanquantile(np.append(later, 2), 0.02), 1.9)
    colours = {"cmap": "YlGnBu_r", "vmin": lowest, "vmax": 2}
    with figure(len(rows), len(lags), **frame) as (made, grid):
        for line, (name, title) in zip(grid, rows.items(), strict=True):
            for axes, lag in zip(line, lags, strict=True):
                theta = pairs[name].sel(lag=lag).values.ravel()
                if len(theta) > _MOST_POINTS:
                    box = (-reach, reach, -reach, reach)
                    drawn = axes.hexbin(
                        east, north, theta, _BINS, extent=box, linewidths=0.2, **colours
                    )
                else:
                    order = np.argsort(-theta)
                    look = {"edgecolors": GREY, "linewidths": 0.3, **colours}
                    drawn = axes.scatter(east[order], north[order], 34, theta[order], **look)
                axes.plot(0, 0, "+", color=VERMILION, ms=7, mew=1.2)
                axes.set(xlim=(-reach, reach), ylim=(-reach, reach), aspect="equal")
                axes.set_title(f"{title}, lag {lag} {pairs['lag'].attrs['units']}")
        axes.xaxis.set_major_locator(MaxNLocator(4, symmetric=True))
        axes.yaxis.set_major_locator(MaxNLocator(4, symmetric=True))
        made.supxlabel("Displacement east (km)")
        made.supylabel("Displacement north (km)")
        label = "θ (dark: dependent)"
        made.colorbar(drawn, ax=grid, label=label, extend="both", shrink=0.8, pad=0.015, aspect=30)
    return made


def plot_set_coefficients(sets: xr.Dataset | None, pairs: xr.Dataset | None = None) -> Figure:
    """The paper's scatter plots of empirical against model coefficients, of sets and of pairs."""
    shown = [(d, d.sizes.get("point", 2)) for d in (pairs, sets) if d is not None]
    if not shown or any("model" not in found for found, _ in shown):
        raise InputError("There is no model to compare with. Give the check a fit.")
    with figure(1, len(shown), width=4.5 * len(shown), height=4.4) as (made, grid):
        for axes, (found, order) in zip(grid[0], shown, strict=True):
            _agreement(axes, found, order)
        if any(found["theta"].size > _MOST_INTERVALS * 20 for found, _ in shown):
            note(made, f"A random {_MOST_INTERVALS * 20:,} of the pairs are drawn")
    return made


def _agreement(axes: Any, found: xr.Dataset, order: int) -> None:
    model, theta, lower, upper = (
        found[name].values.ravel() for name in ("model", "theta", "lower", "upper")
    )
    judged = np.isfinite(upper) & (upper > lower)
    covered = ((lower <= model) & (model <= upper))[judged]
    drawn = np.random.default_rng(0).permutation(len(theta))[: _MOST_INTERVALS * 20]
    barred = drawn[:_MOST_INTERVALS]
    axes.vlines(model[barred], lower[barred], upper[barred], PALE, lw=0.7, rasterized=True)
    look = {"ms": 3.5, "alpha": 0.8} if len(drawn) < 4000 else {"ms": 1.6, "alpha": 0.25}
    axes.plot(model[drawn], theta[drawn], "o", color=BLUE, mew=0, rasterized=True, **look)
    ends = (0.95, max(order, np.nanquantile(np.append(theta, order), 0.995)) + 0.08)
    axes.plot(ends, ends, color=INK, lw=0.8)
    what = {2: "Pairs", 3: "Triples"}.get(order, f"Sets of {order}")
    share = (
        f": {covered.mean():.0%} of {len(covered):,} intervals cover the model"
        if judged.any()
        else ""
    )
    axes.set(xlim=ends, ylim=ends, aspect="equal", title=what + share)
    axes.set(xlabel=f"Model θ ({order}: independent)", ylabel="Empirical θ")

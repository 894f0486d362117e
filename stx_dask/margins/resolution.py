"""The step to which a gauge rounds."""

import numpy as np

_SHARE_ON_GRID = 0.95


def gauge_step(threshold: float, above: np.ndarray) -> float:
    """The step of the values `above` an observed threshold, or 0 if they are not rounded."""
    levels = np.unique(np.append(above, threshold))
    gaps = np.diff(levels[:50])
    # Half a step must leave the smallest excess positive.
    candidates = sorted({float(f"{gap:.4g}") for gap in gaps if gap < 1.9 * gaps[0]}, reverse=True)
    for step in candidates:
        multiples = (above - threshold) / step
        if np.mean(np.abs(multiples - np.round(multiples)) < 0.02) >= _SHARE_ON_GRID:
            return step
    if len(levels) < len(above) / 2:
        # Many ties on no exact grid, as when hundredths of an inch are rounded to 0.1 mm.
        return float(f"{min(np.mean(gaps[:10]), 1.9 * gaps[0]):.4g}")
    return 0.0

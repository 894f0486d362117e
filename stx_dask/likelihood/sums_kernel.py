"""The one driver of all pair laws: it weighs each cell's terms, and hands them to machine code."""

from typing import NamedTuple

import numpy as np

from stx_dask.core.compiled import call_with_arrays, inlined, kernel, routine
from stx_dask.likelihood.terms import END, FIRST, JOINT, JOINT_START, LANES, Nodes, Terms, Weighting

# The quadrature stands if its last two Chebyshev coefficients are as small as this.
_NEGLIGIBLE = 1e-11
_LISTING = 5  # to list a pair costs about as much as so many terms of a cheap law


class Code(NamedTuple):
    """A `Program` with its tables."""

    addresses: np.ndarray
    levels: np.ndarray  # rows: all levels, then each station's threshold, then the nodes
    cells: np.ndarray  # a row for each distinct offset
    rows: np.ndarray  # 0, 1, 2, ...: any run of rows as a list


class _Work(NamedTuple):
    weights: np.ndarray  # of all the cell's terms
    first: np.ndarray  # rows, and
    second: np.ndarray  # their partners, and
    listed: np.ndarray  # weights, of a few of them
    values: np.ndarray
    sums: np.ndarray  # (output × lane), of the cell
    trial: np.ndarray  # the same, of a quadrature that may be rejected
    recurrence: np.ndarray
    node_weights: np.ndarray


@routine
def _longest_cell(t: Terms) -> int:
    longest = 0
    for cell in range(len(t.cells)):
        longest = max(longest, t.runs[cell, END] - t.runs[cell, FIRST])
    return longest


@inlined
def _clear(array: np.ndarray) -> None:
    for k in range(len(array)):
        array[k] = 0.0


@inlined
def _weigh(t: Terms, cell: int, weighting: Weighting, skip: int, weights: np.ndarray) -> float:
    """Put a cell's weights, from the `skip`-th on, in `weights`. Returns the censored pair's."""
    totals, target = t.weights[t.runs[cell, FIRST] + skip : t.runs[cell, END]], weights[skip:]
    for k in range(len(totals)):
        target[k] = weighting.base * totals[k]
    censored = weighting.base * t.censored[cell, -1]
    for k in range(len(weighting.blocks)):
        block, extra = weighting.blocks[k], weighting.extra[k]
        censored += extra * t.censored[cell, block]
        entries = t.entries[t.entry_edges[cell, block] : t.entry_edges[cell, block + 1]]
        for n in range(len(entries)):
            weights[entries[n]] += extra
    return censored


@routine
def _list_changes(
    t: Terms,
    cell: int,
    run: int,
    weighting: Weighting,
    rows: np.ndarray,
    found: np.ndarray,
    w: np.ndarray,
) -> int:
    """List the `rows` of a run's pairs whose weight is not the base, and return their number."""
    low, high = t.runs[cell, run] - t.runs[cell, FIRST], t.runs[cell, run + 1] - t.runs[cell, FIRST]
    count = 0
    for k in range(len(weighting.blocks)):
        block = weighting.blocks[k]
        for n in range(t.entry_edges[cell, block], t.entry_edges[cell, block + 1]):
            if low <= t.entries[n] < high:
                found[count], w[count] = rows[t.entries[n] - low], weighting.extra[k]
                count += 1
    while count % LANES:
        found[count], w[count] = found[0], 0.0
        count += 1
    return count


@routine
def _node_weights(
    weights: np.ndarray,
    places: np.ndarray,
    to_series: np.ndarray,
    work: np.ndarray,
    out: np.ndarray,
) -> None:
    """The weights at the nodes that give any polynomial the same sum, by Chebyshev's moments."""
    current, previous = work[0], work[1]
    for k in range(len(weights)):
        current[k], previous[k] = weights[k], weights[k] * places[k]
    _clear(out)
    for degree in range(len(out)):
        moment = 0.0
        for k in range(len(weights)):
            moment += current[k]
            previous[k] = 2 * places[k] * current[k] - previous[k]
        for node in range(len(out)):
            out[node] += moment * to_series[degree, node]
        current, previous = previous, current


@kernel
def compress(t: Terms, nodes: Nodes, out: np.ndarray) -> None:
    """The node weights of the whole record, on (cell, side, node)."""
    work = np.empty((3, _longest_cell(t)))
    for cell in range(len(t.cells)):
        for side in range(2):
            station, start = t.cells[cell, side], t.runs[cell, side]
            weights = work[2, : t.runs[cell, side + 1] - start]
            if nodes.start[station] >= 0:
                for k in range(len(weights)):
                    weights[k] = t.weights[start + k]
                places = nodes.places[t.level_start[station] :]
                _node_weights(weights, places, nodes.to_series, work, out[cell, side])


@inlined
def _add_terms(
    code: Code,
    exceeding: int,
    first: np.ndarray,
    second: np.ndarray,
    weights: np.ndarray,
    of_cell: np.ndarray,
    sums: np.ndarray,
    values: np.ndarray,
) -> None:
    if len(weights):
        arrays = (first, second, weights, code.levels, of_cell, sums, values)
        call_with_arrays(code.addresses[exceeding], len(weights), arrays)


@inlined
def _threshold_row(t: Terms, station: int) -> int:
    return t.level_start[-1] + station


@routine
def _add_by_nodes(
    t: Terms,
    cell: int,
    side: int,
    weights: np.ndarray,
    nodes: Nodes,
    code: Code,
    of_cell: np.ndarray,
    work: _Work,
) -> bool:
    """Add a run of singly censored terms by its quadrature, if that is exact to rounding error."""
    rows = code.rows[nodes.start[t.cells[cell, side]] :]
    partner = code.rows[_threshold_row(t, t.cells[cell, 1 - side]) :]
    _clear(work.trial)
    _add_terms(code, np.int64(1), rows, partner, weights, of_cell, work.trial, work.values)
    last = before = 0.0
    for node in range(len(weights)):
        last += nodes.to_series[-1, node] * work.values[node]
        before += nodes.to_series[-2, node] * work.values[node]
    if not abs(last) + abs(before) < _NEGLIGIBLE:
        return False
    for k in range(len(work.sums)):
        work.sums[k] += work.trial[k]
    return True


@inlined
def _add_cell(
    t: Terms,
    cell: int,
    weighting: Weighting,
    nodes: Nodes,
    stored: np.ndarray,
    code: Code,
    of_cell: np.ndarray,
    work: _Work,
) -> None:
    """Each run takes the shortest way: the few pairs that count, the quadrature, or all terms."""
    edges = t.runs[cell]
    singles, terms, changes = edges[JOINT] - edges[FIRST], edges[END] - edges[FIRST], 0
    for block in weighting.blocks:
        changes += t.entry_edges[cell, block + 1] - t.entry_edges[cell, block]
    listing = 1 if len(work.node_weights) else _LISTING
    few = weighting.base == 0 and listing * changes + LANES < terms
    from_stored = len(stored) > 0 and weighting.base == 1 and 2 * changes < singles
    has_nodes = done = 0  # a bit for each side
    for side in range(2):
        if nodes.start[t.cells[cell, side]] >= 0 and edges[side + 1] > edges[side]:
            has_nodes |= 1 << side
            if from_stored:
                weights = stored[cell, side]
                done |= _add_by_nodes(t, cell, side, weights, nodes, code, of_cell, work) << side
    censored = _weigh(t, cell, weighting, terms if few else singles * (done == 3), work.weights)

    for side in range(2):
        level = t.level_start[t.cells[cell, side]]
        rows = code.rows[level:]
        weights = work.weights[edges[side] - edges[FIRST] : edges[side + 1] - edges[FIRST]]
        if few or done >> side & 1:
            count = _list_changes(t, cell, side, weighting, rows, work.first, work.listed)
            rows, weights = work.first, work.listed[:count]
        elif len(work.node_weights) and has_nodes >> side & 1 and not from_stored:
            short = work.node_weights
            _node_weights(weights, nodes.places[level:], nodes.to_series, work.recurrence, short)
            if _add_by_nodes(t, cell, side, short, nodes, code, of_cell, work):
                continue
        partner = code.rows[_threshold_row(t, t.cells[cell, 1 - side]) :]
        _add_terms(code, np.int64(1), rows, partner, weights, of_cell, work.sums, work.values)

    first, second = t.joint[0, edges[JOINT_START] :], t.joint[1, edges[JOINT_START] :]
    weights = work.weights[singles:terms]
    if few:
        run = np.int64(JOINT)  # a literal would compile its callee a second time
        _list_changes(t, cell, run, weighting, first, work.first, work.listed)
        count = _list_changes(t, cell, run, weighting, second, work.second, work.listed)
        first, second, weights = work.first, work.second, work.listed[:count]
    _add_terms(code, np.int64(2), first, second, weights, of_cell, work.sums, work.values)

    if censored:
        weights = work.listed[:LANES]
        for lane in range(LANES):
            work.first[lane], weights[lane] = _threshold_row(t, t.cells[cell, 0]), 0.0
        weights[0], second = censored, code.rows[_threshold_row(t, t.cells[cell, 1]) :]
        _add_terms(code, np.int64(0), work.first, second, weights, of_cell, work.sums, work.values)


@kernel
def add_sums(
    t: Terms,
    offset_of: np.ndarray,
    weighting: Weighting,
    nodes: Nodes,
    stored: np.ndarray,
    reweigh_nodes: bool,
    code: Code,
    out: np.ndarray,
) -> None:
    """Add each cell's value and derivatives to `out[:, offset_of[cell]]`.

    `stored` is from `compress`, or empty. With `reweigh_nodes`, the quadrature is also used where
    its weights must first be found.
    """
    size, count = _longest_cell(t) + len(nodes.to_series) + LANES, len(nodes.to_series)
    reals, rows = np.empty((5, size)), np.empty((2, size), np.int32)
    sums, short = np.empty((2, len(out) * LANES)), np.empty(count * reweigh_nodes)
    work = _Work(reals[0], rows[0], rows[1], reals[1], reals[2], sums[0], sums[1], reals[3:], short)
    for cell in range(len(t.cells)):
        _clear(work.sums)
        _add_cell(t, cell, weighting, nodes, stored, code, code.cells[offset_of[cell]], work)
        for k in range(len(out)):
            total = 0.0
            for lane in range(LANES):
                total += work.sums[k * LANES + lane]
            out[k, offset_of[cell]] += total

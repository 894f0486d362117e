"""Work on each station's series, in groups that workers read for themselves."""

from collections.abc import Callable, Sequence
from typing import Any

from stx_dask.core.errors import InputError
from stx_dask.core.parallel import Client, run_tasks
from stx_dask.data.record import Columns, Record

_VALUES_AT_ONCE = 2**21


def each_station(
    record: Record,
    function: Callable[..., Any],
    own: Sequence[Any],
    shared: tuple[Any, ...],
    client: Client,
) -> list[Any]:
    """function(values, own[station], *shared) by station. All faulty stations are told at once."""
    groups = record.station_groups(16 * max(1, _VALUES_AT_ONCE // (16 * len(record.time))))
    tasks = {
        k: (record.columns(group), function, [own[s] for s in group], shared)
        for k, group in enumerate(groups)
    }
    done = dict(run_tasks(record.reader(client), _margins, tasks))
    found = [result for k in range(len(groups)) for result in done[k]]
    refuse_faulty(record.stations, found)
    return found


def refuse_faulty(stations: Sequence[str], results: Sequence[Any]) -> None:
    """Raise one error for all the `stations` whose `results` are errors."""
    problems = [
        f"Station {name}: {result}"
        for name, result in zip(stations, results, strict=True)
        if isinstance(result, InputError)
    ]
    if problems:
        more = [f"... and {len(problems) - 8} more stations."] if len(problems) > 8 else []
        raise InputError("\n".join(problems[:8] + more))


def _margins(
    columns: Columns, function: Callable[..., Any], own: list[Any], shared: tuple[Any, ...]
) -> list[Any]:
    found = []
    for values, item in zip(columns.read().T, own, strict=True):
        try:
            found.append(function(values.copy(), item, *shared))
        except InputError as error:
            found.append(error)
    return found

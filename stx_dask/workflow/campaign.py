"""Campaigns: many variations of one job, on one cluster."""

import itertools
import json
import queue
import re
import threading
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from stx_dask.errors import InputError, StxError
from stx_dask.files import digest
from stx_dask.parallel import worker_slots
from stx_dask.progress import quiet, say
from stx_dask.workflow.analysis import Analysis
from stx_dask.workflow.campaign_result import Campaign, Outcome
from stx_dask.workflow.folder import RunFolder
from stx_dask.workflow.job_file import make_job
from stx_dask.workflow.steps import STEPS
from stx_dask.workflow.workspace import Memo, Workspace

CAMPAIGN_KEYS = ("sweep", "member", "member_reports")
_MOST_MEMBERS = 10_000


@dataclass(frozen=True)
class Member:
    name: str
    changes: dict[str, Any]  # by dotted key
    settings: dict[str, Any]


def is_campaign(settings: Mapping[str, Any]) -> bool:
    return "sweep" in settings or "member" in settings


def members_of(settings: Mapping[str, Any]) -> list[Member]:
    """Every [[member]], with every combination of the lists in [sweep]."""
    base = {key: value for key, value in settings.items() if key not in CAMPAIGN_KEYS}
    listed, sweep = settings.get("member", [{}]), settings.get("sweep", {})
    if not (isinstance(sweep, Mapping) and isinstance(listed, list) and listed):
        raise InputError("Write a campaign with a [sweep] table, or with [[member]] tables.")
    axes = dict(_flatten(sweep))
    count = len(listed)
    for key, values in axes.items():
        if not isinstance(values, list) or not values:
            raise InputError(f"sweep.{key} must be a list of the values to try.")
        count *= len(values)
    if count > _MOST_MEMBERS:
        raise InputError(
            f"This campaign has {count:,} members; the limit is {_MOST_MEMBERS:,}. Split it."
        )
    members: dict[str, Member] = {}
    for entry, values in itertools.product(listed, itertools.product(*axes.values())):
        if not isinstance(entry, Mapping):
            raise InputError("Each member must be a [[member]] table.")
        own = dict(_flatten({key: value for key, value in entry.items() if key != "name"}))
        swept = dict(_flatten(dict(zip(axes, values, strict=True))))
        if any(key.split(".")[0] == "cluster" for key in own | swept):
            raise InputError("The members of a campaign share one cluster. Set [cluster] once.")
        words = [str(entry["name"])] if "name" in entry else [_word(*item) for item in own.items()]
        name = _folder_name("_".join(words + [_word(*item) for item in swept.items()]))
        if name in members and members[name].changes != own | swept and "name" not in entry:
            name = f"{name}-{digest(repr(own | swept))[:6]}"
        if name in members:
            raise InputError(f"Two members are both '{name}'. Remove or rename one.")
        members[name] = Member(name, own | swept, _changed(base, own | swept))
    return list(members.values())


def run_campaign(
    settings: Mapping[str, Any], base: Path, folder: RunFolder, workspace: Workspace, until: str
) -> Campaign:
    members = members_of(settings)
    last = "report" if settings.get("member_reports") else "uncertainty"
    member_until = min(until, last, key=STEPS.index)
    folder.report(step="members", members=[member.name for member in members])

    # Members that share a table are adjacent, and the table goes when the last of them is done.
    waiting: queue.SimpleQueue[tuple[Member, Memo]] = queue.SimpleQueue()
    for _, group in itertools.groupby(sorted(members, key=_table_settings), _table_settings):
        tables = Memo()
        for member in group:
            waiting.put((member, tables))
    del tables
    finished: queue.SimpleQueue[Outcome] = queue.SimpleQueue()
    stopped = threading.Event()

    def work() -> None:
        with quiet():
            while not stopped.is_set():
                try:
                    task = waiting.get_nowait()
                except queue.Empty:
                    return
                finished.put(_run_member(*task, base, folder.path, workspace, member_until))
                del task

    # The cluster starts here, as dask-jobqueue cannot be imported from another thread.
    client = workspace.client()
    for _ in range(min(len(members), 2 + len(worker_slots(client)) // 8) if client else 1):
        threading.Thread(target=work, daemon=True).start()  # daemons, so that Ctrl-C ends the run
    outcomes = {}
    try:
        for count in range(1, len(members) + 1):
            outcome = finished.get()
            outcomes[outcome.name] = outcome
            ending = f"FAILED: {outcome.error}" if outcome.error else "done"
            say(f"[{count}/{len(members)}] {outcome.name}: {ending}")
    finally:
        stopped.set()
    campaign = Campaign(folder.path, [outcomes[member.name] for member in members])
    folder.set_aside_unless({"members": campaign.key})
    campaign.save()
    if until == "report":
        from stx_dask.workflow.presentation import write_campaign_page

        folder.report(step="report")
        write_campaign_page(campaign)
    return campaign


def _run_member(
    member: Member, tables: Memo, base: Path, root: Path, workspace: Workspace, until: str
) -> Outcome:
    folder = RunFolder(root / "members" / member.name)
    changes = json.loads(json.dumps(member.changes, default=str), parse_constant=str)
    try:
        with folder.running():
            result = Analysis(
                make_job(member.settings, base), folder, workspace, tables, until
            ).run()
    except Exception as error:
        message = str(error) if isinstance(error, StxError) else f"{type(error).__name__}: {error}"
        return Outcome(member.name, changes, None, message, isinstance(error, InputError))
    return Outcome(member.name, changes, result)


def _table_settings(member: Member) -> str:
    return repr([member.settings.get(key) for key in ("data", "margins", "likelihood")])


def _flatten(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in table.items():
        if isinstance(value, Mapping) and value and not key.endswith("thresholds"):
            yield from _flatten(value, f"{prefix}{key}.")
        elif value != {}:
            yield f"{prefix}{key}", value


def _changed(settings: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    changed = dict(settings)
    for key, value in changes.items():
        head, _, rest = key.partition(".")
        inner = changed.get(head, {})
        changed[head] = (
            _changed(inner if isinstance(inner, Mapping) else {}, {rest: value}) if rest else value
        )
    return changed


def _word(key: str, value: Any) -> str:
    name = key.rpartition(".")[2]
    if isinstance(value, list):
        value = "-".join(map(str, value))
    if name in ("path", "stations"):
        value = "-".join(Path(str(value)).parts[-2:])
    return str(value) if name == "family" else name if value is True else f"{name}-{value}"


def _folder_name(text: str) -> str:
    plain = re.sub(r"[^\w.-]+", "-", text).strip(".-") or "base"
    return plain if len(plain.encode()) <= 100 else f"{plain[:40]}-{digest(text)[:8]}"

"""Runs a job or a campaign into a folder, and reads it back."""

import os
from pathlib import Path

from stx_dask.cluster.settings import ClusterSettings
from stx_dask.errors import InputError, StxError, suggest
from stx_dask.files import read_json
from stx_dask.models.families import Model
from stx_dask.parallel import Client
from stx_dask.workflow.analysis import Analysis
from stx_dask.workflow.campaign import is_campaign, members_of, run_campaign
from stx_dask.workflow.campaign_result import Campaign, load_campaign
from stx_dask.workflow.folder import SUMMARY, RunFolder, locked
from stx_dask.workflow.job_file import JobSource, make_job, read_settings
from stx_dask.workflow.result import Result, load_result
from stx_dask.workflow.steps import STEPS
from stx_dask.workflow.workspace import Memo, open_workspace


def run(
    job: JobSource,
    out: str | os.PathLike[str],
    *,
    until: str = "report",
    workers: int | None = None,
    client: Client = None,
) -> Result | Campaign:
    """Run a job file, or the same settings as a dict. Finished work in `out` is not repeated.

    The job's [cluster] is started, unless `client` is a Dask client, or False for no cluster.
    """
    if until not in STEPS:
        raise InputError(f"There is no step '{until}'. {suggest(until, STEPS)}")
    settings, base = read_settings(job)
    if workers is not None:
        settings["cluster"] = {**settings.get("cluster", {}), "workers": workers}
    cluster = checked_cluster(settings, base)
    folder = RunFolder(Path(out).absolute())
    with (
        locked(folder.path),
        folder.running(),
        open_workspace(folder.path, cluster, client) as shared,
    ):
        if is_campaign(settings):
            return run_campaign(settings, base, folder, shared, until)
        return Analysis(make_job(settings, base), folder, shared, Memo(), until).run()


def checked_cluster(settings: dict, base: Path) -> ClusterSettings:
    """The cluster of a job or campaign, once its file has passed every check that needs no data."""
    if not is_campaign(settings):
        return make_job(settings, base).cluster
    problems = []
    for member in members_of(settings):
        try:
            return make_job(member.settings, base).cluster
        except InputError as error:
            problems.append(f"No member of the campaign is valid. {member.name}: {error}")
    raise InputError(problems[0])


def load(folder: str | os.PathLike[str], model: Model | None = None) -> Result | Campaign:
    """Read back what `run` wrote. Pass `model` where it has a correlation or set of your own."""
    path = Path(folder).absolute()
    if (path / SUMMARY).is_file() and "members" in read_json(path / SUMMARY):
        return load_campaign(path)
    return load_result(folder, model)


def require_success(outcome: Result | Campaign) -> None:
    """Raise if a script should not take this outcome as good."""
    if isinstance(outcome, Campaign) and outcome.failures:
        raise StxError(f"{len(outcome.failures)} of {len(outcome.members)} members failed.")

"""Writes a run's diagnostics and pages."""

from stx_dask.parallel import Client
from stx_dask.workflow.campaign_result import Campaign
from stx_dask.workflow.result import Result


def write_diagnostics(result: Result, client: Client) -> None:
    raise NotImplementedError


def write_report(result: Result) -> None:
    raise NotImplementedError


def write_campaign_page(campaign: Campaign) -> None:
    raise NotImplementedError

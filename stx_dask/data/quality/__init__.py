"""Warnings about bad gauges. Nothing here alters a value."""

from collections.abc import Mapping

from stx_dask.data.quality import clocks, gauges, neighbours
from stx_dask.data.quality.findings import Finding, Setting, sentences
from stx_dask.data.record import Record

__all__ = ["check_quality"]


def check_quality(record: Record, thresholds: Mapping[str, float] | None = None) -> list[str]:
    """One sentence for each kind of fault found, naming the stations and the remedy."""
    setting = Setting(record)
    findings: list[Finding] = []
    windows, wet_bits = [], []
    for name, values in gauges.each_series(record):
        series = gauges.Series.of(name, values, setting)
        findings += gauges.check(series, setting)
        if (thresholds or {}).get(name) == 0:
            findings.append(gauges.zero_threshold(series))
        windows.append(neighbours.Windows.of(series, setting))
        wet_bits.append(clocks.wet_bits(series, setting))
    findings += neighbours.duplicates(windows, setting)
    findings += neighbours.dry_spells(windows, setting)
    findings += neighbours.scales(windows, setting)
    findings += clocks.shifts(wet_bits, setting)
    return sentences(findings)

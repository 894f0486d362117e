"""The job file's [cluster] table."""

from typing import Literal

from pydantic import BaseModel, ConfigDict, PositiveInt


class ClusterSettings(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")

    kind: Literal["local"] = "local"
    workers: PositiveInt | None = None
    memory: str | None = None
    dashboard: bool = False

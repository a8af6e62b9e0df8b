"""What the operator's installation decides for every universe."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Config:
    default_image: str
    cluster_domain: str = "cluster.local"

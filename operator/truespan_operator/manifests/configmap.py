"""The settings file that every pod of a universe mounts."""

from truespan.errors import InvalidArgument
from truespan.spec.settings import Seed, Settings, decode_settings, encode_settings
from truespan.spec.universe import SpannerUniverse
from truespan_operator.kube import Object
from truespan_operator.manifests import names
from truespan_operator.manifests.pod import SETTINGS_FILE


def configmap(universe: SpannerUniverse, seed_zones: list[str], cluster_domain: str) -> Object:
    hosts = [
        names.server_host(universe, names.server_name(zone, 0), cluster_domain)
        for zone in seed_zones
    ]
    settings = Settings(
        universe=universe.metadata.name,
        seeds=[Seed(f"{host}:{names.PEER_PORT}", f"{host}:{names.TIME_PORT}") for host in hosts],
        time=universe.spec.time.settings(),
    )
    return {
        "apiVersion": "v1",
        "kind": "ConfigMap",
        "metadata": names.metadata(universe, names.settings_name(universe), "settings"),
        "data": {SETTINGS_FILE: encode_settings(settings).decode()},
    }


def seed_zones_of(live: Object) -> list[str]:
    """The zones of its seeds, in order; none if someone has damaged it, so that it is rewritten."""
    try:
        settings = decode_settings(live.get("data", {}).get(SETTINGS_FILE, "").encode())
    except InvalidArgument:
        return []
    return [seed.peer.partition(".")[0].removesuffix("-0") for seed in settings.seeds]

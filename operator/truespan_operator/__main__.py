"""`python -m truespan_operator`: runs the operator until SIGTERM."""

import argparse
import asyncio
import logging

import aiohttp
import kopf
from kubernetes.config import ConfigException

from truespan_operator.config import Config
from truespan_operator.handlers import kopf_settings, watches
from truespan_operator.health import serve_health
from truespan_operator.kube import Kube
from truespan_operator.reconcile import Reconciler
from truespan_operator.workers import Workers


async def run(kube: Kube, config: Config, http_port: int) -> None:
    started = asyncio.Event()
    async with (
        aiohttp.ClientSession() as http,
        Workers(Reconciler(kube, http, config).reconcile) as workers,
        serve_health(http_port, is_live=workers.is_live, is_ready=started.is_set),
    ):
        await kopf.operator(
            registry=watches(workers),
            settings=kopf_settings(),
            clusterwide=True,
            standalone=True,
            ready_flag=started,
        )


def main() -> None:
    parser = argparse.ArgumentParser("truespan_operator", description="The Truespan operator.")
    parser.add_argument("--default-image", required=True, help="for universes that name none")
    parser.add_argument("--cluster-domain", default="cluster.local")
    parser.add_argument("--http-port", type=int, default=8080, help="for metrics and probes")
    parser.add_argument("--log-level", choices=["debug", "info", "warning"], default="info")
    options = parser.parse_args()

    logging.basicConfig(
        level=options.log_level.upper(), format="%(asctime)s %(levelname)-7s %(message)s"
    )
    # kopf logs a line for every event that it hands over.
    logging.getLogger("kopf.objects").setLevel(logging.WARNING)
    try:
        kube = Kube.connect()
    except ConfigException as error:
        parser.exit(1, f"no Kubernetes cluster to connect to: {error}\n")
    config = Config(options.default_image, options.cluster_domain)
    asyncio.run(run(kube, config, options.http_port))


if __name__ == "__main__":
    main()

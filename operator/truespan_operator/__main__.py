"""`python -m truespan_operator`: runs the operator until SIGTERM."""

import argparse
import asyncio
import contextlib
import logging
import os
import signal
import socket
import sys
from collections.abc import AsyncIterator, Coroutine

import kopf
from kubernetes.config import ConfigException

from truespan_operator.config import Config
from truespan_operator.data.watches import data_workers
from truespan_operator.kube import Kube
from truespan_operator.process.handlers import kopf_settings, report_to, watches
from truespan_operator.process.health import serve_health
from truespan_operator.process.leadership import Leadership
from truespan_operator.process.watchdog import Watchdog
from truespan_operator.process.workers import Workers
from truespan_operator.reconcile import Reconciler


async def run(kube: Kube, config: Config, options: argparse.Namespace) -> None:
    identity = os.environ.get("POD_ID") or f"{socket.gethostname()}-{os.getpid()}"
    leadership = Leadership(kube, options.lease_namespace, identity)
    kube.may_write = leadership.is_held
    started, watchdog = asyncio.Event(), Watchdog()

    def not_live() -> str | None:
        is_live = workers.is_live() and data.is_live()
        return watchdog.complaint() if is_live else "a reconcile is stuck"

    def not_ready() -> str | None:
        return None if started.is_set() or leadership.is_standing_by else "starting"

    async with (
        _released_at_last(leadership),
        Workers(Reconciler(kube, config).reconcile) as workers,
        data_workers(kube, config.cluster_domain) as data,
        serve_health(options.http_port, not_live=not_live, not_ready=not_ready),
    ):
        # Until kopf takes the signal over. The first process of a container has no default.
        asyncio.get_running_loop().add_signal_handler(signal.SIGTERM, sys.exit)
        await leadership.acquire()
        registry, settings = watches(workers), kopf_settings()
        data.watch(registry, settings)
        report_to(watchdog, registry)
        watching = kopf.operator(
            registry=registry,
            settings=settings,
            clusterwide=not options.namespace,
            namespaces=[options.namespace] if options.namespace else [],
            standalone=True,
            ready_flag=started,
        )
        await _until_one_ends(leadership.keep(), watchdog.run(kube, options.namespace), watching)
        if not leadership.is_held():
            sys.exit("stopping because this copy could not keep its Lease")


@contextlib.asynccontextmanager
async def _released_at_last(leadership: Leadership) -> AsyncIterator[None]:
    try:
        yield
    finally:
        await leadership.release()


async def _until_one_ends(*jobs: Coroutine[None, None, None]) -> None:
    tasks = [asyncio.create_task(job) for job in jobs]
    done, pending = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
    for task in pending:
        task.cancel()
    await asyncio.gather(*pending, return_exceptions=True)
    await asyncio.gather(*done)


def main() -> None:
    parser = argparse.ArgumentParser("truespan_operator", description="The Truespan operator.")
    parser.add_argument("--default-image", required=True, help="for universes that name none")
    parser.add_argument("--cluster-domain", default="cluster.local")
    parser.add_argument("--namespace", default="", help="the one to watch; by default, all")
    parser.add_argument("--lease-namespace", required=True, help="where its copies elect one")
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
    asyncio.run(run(kube, config, options))


if __name__ == "__main__":
    main()

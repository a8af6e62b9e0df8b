"""`kubectl truespan`: finds a universe, forwards its ports, and runs `truespan` against them.

All that it asks of the cluster goes through kubectl, so every kind of kubeconfig works.
"""

import argparse
import base64
import contextlib
import json
import os
import re
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NoReturn

from truespan.cli.commands.flags import ENDPOINT, LOOPBACK
from truespan.errors import FailedPrecondition, InvalidArgument, NotFound, TruespanError
from truespan.security.choice import PLAIN_TEXT, SERVER_NAME, TLS_DIR

Object = dict[str, Any]

_ROLES = ("admin", "writer", "reader")
_FILES = ("ca.crt", "tls.crt", "tls.key")
_CALLING = "backup console drain export import locate move restore split sql status time verify"
_MOST_SERVERS = 3
_PATIENCE_S = 30
_USAGE = f"""\
Usage: kubectl truespan [OPTIONS] COMMAND [ARGS]...

  Run a truespan command against a universe on Kubernetes, with its certificate.

  kubectl truespan status
  kubectl truespan -n prod --universe shop --role reader sql shop
  kubectl truespan console

Options:
  -n, --namespace NAME  As for kubectl; so are --context and --kubeconfig.
  --universe NAME       By default, the namespace's only one.
  --role ROLE           admin, writer or reader. By default, the first whose Secret you can read.
  --tls-dir DIR         Your own certificate, in place of a role's.

Commands, each with its own --help:
  {_CALLING}
"""


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"error: {message}\n")


def main() -> None:
    options, arguments = _parse(sys.argv[1:])
    if arguments in ([], ["--help"], ["-h"]):
        print(_USAGE, end="")
        return
    for number in (signal.SIGTERM, signal.SIGHUP, signal.SIGQUIT):
        if signal.getsignal(number) is not signal.SIG_IGN:  # As SIGHUP is under nohup.
            signal.signal(number, lambda caught, _frame: sys.exit(128 + caught))
    try:
        if arguments == ["--version"] or arguments[-1] in ("--help", "-h"):
            sys.exit(_run(arguments, dict(os.environ)))
        # Anything else would run against whichever universe `truespan` itself finds.
        if arguments[0] not in _CALLING.split():
            raise InvalidArgument(f"{arguments[0]!r} is not one of the commands: {_CALLING}")
        with _reaching(options) as environment:
            sys.exit(_run(arguments, environment))
    except TruespanError as error:
        sys.exit(f"error: {' '.join(str(error).split())}")
    except KeyboardInterrupt:
        sys.exit(128 + signal.SIGINT)


def _parse(words: list[str]) -> tuple[argparse.Namespace, list[str]]:
    parser = _Parser(add_help=False, allow_abbrev=False)
    parser.add_argument("--namespace", "-n")
    for flag in ("--context", "--kubeconfig", "--universe", "--tls-dir"):
        parser.add_argument(flag)
    parser.add_argument("--role", choices=_ROLES)
    end = words.index("--") if "--" in words else len(words)
    options, rest = parser.parse_known_args(words[:end])
    if options.role and options.tls_dir:
        parser.error("give --role or --tls-dir, not both")
    for flag in {word.partition("=")[0] for word in rest} & {"--endpoint", "--plain-text"}:
        parser.error(f"the universe says how it is reached; to give {flag}, use truespan itself")
    return options, rest + words[end:]


def _run(arguments: list[str], environment: dict[str, str]) -> int:
    command = [sys.executable, "-P", "-m", "truespan", *arguments]
    with subprocess.Popen(command, env=environment) as child:
        signal.signal(signal.SIGINT, signal.SIG_IGN)  # The terminal sends it to the child too.
        try:
            status = child.wait()
        finally:
            child.terminate()
    return 128 - status if status < 0 else status


@contextlib.contextmanager
def _reaching(options: argparse.Namespace) -> Iterator[dict[str, str]]:
    """The environment in which a command finds the universe."""
    scopes = {name: getattr(options, name) for name in ("namespace", "context", "kubeconfig")}
    kubectl = ["kubectl", *(f"--{name}={value}" for name, value in scopes.items() if value)]
    universe = _universe(kubectl, options.universe)
    name = universe["metadata"]["name"]
    host, _, port = universe.get("status", {}).get("endpoint", "").rpartition(":")
    if not host:
        raise FailedPrecondition(f"{name} has no endpoint yet; is the operator running?")
    environment = {k: v for k, v in os.environ.items() if k not in (TLS_DIR, PLAIN_TEXT)}
    with contextlib.ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="truespan-")))
        security = universe.get("spec", {}).get("security", {})
        if not security.get("plainText"):
            if not options.tls_dir and security.get("secretName"):
                raise InvalidArgument(f"{name} has your own authority, so give --tls-dir")
            if not options.tls_dir:
                _fetch_certificate(kubectl, name, options.role, folder)
            environment |= {TLS_DIR: options.tls_dir or str(folder), SERVER_NAME: host}
        elif options.role or options.tls_dir:
            raise InvalidArgument(f"{name} is in plain text, and so has no roles or certificates")
        logs = {pod: folder / f"{pod}.log" for pod in _servers(kubectl, name)}
        forwards = {
            log: stack.enter_context(_forwarding(kubectl, pod, port, log))
            for pod, log in logs.items()
        }
        yield environment | {ENDPOINT: " ".join(_local_endpoints(forwards))}


def _get(kubectl: Sequence[str], *what: str) -> Object:
    try:
        done = subprocess.run(
            [*kubectl, "get", "--output=json", *what],
            stdin=subprocess.DEVNULL,
            capture_output=True,
            check=False,
        )
    except FileNotFoundError:
        raise FailedPrecondition("kubectl is not on the PATH") from None
    if done.returncode:
        reason = done.stderr.decode(errors="replace").strip().rpartition("\n")[2]
        raise FailedPrecondition(f"kubectl: {reason.removeprefix('error: ')}")
    found: Object = json.loads(done.stdout)
    return found


def _universe(kubectl: Sequence[str], name: str | None) -> Object:
    if name:
        return _get(kubectl, f"spanneruniverses.truespan.dev/{name}")
    universes: list[Object] = _get(kubectl, "spanneruniverses.truespan.dev")["items"]
    if not universes:
        raise NotFound("this namespace has no SpannerUniverse; name another with -n")
    if len(universes) > 1:
        names = ", ".join(each["metadata"]["name"] for each in universes)
        raise InvalidArgument(f"give --universe, with one of: {names}")
    return universes[0]


def _fetch_certificate(kubectl: Sequence[str], name: str, role: str | None, folder: Path) -> None:
    for each in [role] if role else _ROLES:
        try:
            data = _get(kubectl, f"secret/{name}-{each}")["data"]
        except FailedPrecondition as error:
            refusal = error
            continue
        for file in _FILES:
            (folder / file).write_bytes(base64.b64decode(data.get(file, "")))
        return
    raise refusal


def _servers(kubectl: Sequence[str], name: str) -> list[str]:
    """One of each zone. One that is not ready can still give the status."""
    selector = f"--selector=truespan.dev/universe={name},app.kubernetes.io/component=spanserver"
    running = _get(kubectl, "pods", selector, "--field-selector=status.phase=Running")["items"]
    if not running:
        raise FailedPrecondition(f"no server of {name} is running; see `kubectl get truespan`")
    by_zone: dict[str, str] = {}
    for pod in [pod for pod in running if _is_ready(pod)] or running:
        by_zone.setdefault(pod["metadata"]["labels"]["truespan.dev/zone"], pod["metadata"]["name"])
    return list(by_zone.values())[:_MOST_SERVERS]


def _is_ready(pod: Object) -> bool:
    conditions = {each["type"]: each["status"] for each in pod["status"].get("conditions", ())}
    return conditions.get("Ready") == "True" and "deletionTimestamp" not in pod["metadata"]


@contextlib.contextmanager
def _forwarding(
    kubectl: Sequence[str], pod: str, port: str, log: Path
) -> Iterator["subprocess.Popen[bytes]"]:
    command = [*kubectl, "port-forward", f"--address={LOOPBACK}", f"pod/{pod}", f":{port}"]
    # In a group of its own, so that it outlasts a Ctrl-C that only cancels a statement.
    with (
        log.open("wb") as output,
        subprocess.Popen(
            command, stdin=subprocess.DEVNULL, stdout=output, stderr=output, process_group=0
        ) as forward,
    ):
        try:
            yield forward
        finally:
            forward.kill()


def _local_endpoints(forwards: dict[Path, "subprocess.Popen[bytes]"]) -> list[str]:
    """Of those that open. Once one has, the others get only a moment more."""
    give_up_s = time.monotonic() + _PATIENCE_S
    while True:
        running = [log for log, forward in forwards.items() if forward.poll() is None]
        texts = (log.read_text(errors="replace") for log in running)
        opened = [m[1] for text in texts if (m := re.search(r"Forwarding from (\S+) ->", text))]
        if opened:
            give_up_s = min(give_up_s, time.monotonic() + 2)
        if len(opened) == len(running) or time.monotonic() > give_up_s:
            break
        time.sleep(0.02)
    if not opened:
        reason = next(iter(forwards)).read_text(errors="replace") or "it does not answer"
        raise FailedPrecondition(f"kubectl port-forward: {reason}")
    return opened

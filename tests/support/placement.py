"""Manifests, commands and marked rows, for the tests of where data lives."""

import base64
import contextlib
import json
import os
import uuid
from pathlib import Path
from typing import Any

import yaml

from tests.clients.bank import connect
from tests.support.universe import LocalUniverse, eventually, run_truespan

NOTES = "CREATE TABLE Notes (Id INT64 NOT NULL, Body BYTES(MAX)) PRIMARY KEY (Id)"


def write_manifest(path: Path, zones: dict[str, dict[str, Any]], **spec: Any) -> Path:
    def resource(kind: str, name: str, fields: dict[str, Any]) -> dict[str, Any]:
        header = {"apiVersion": "truespan.dev/v1alpha1", "kind": kind}
        return header | {"metadata": {"name": name}, "spec": fields}

    declared = [resource("Zone", name, {"universe": "demo"} | z) for name, z in zones.items()]
    path.write_text(yaml.safe_dump_all([resource("SpannerUniverse", "demo", spec), *declared]))
    return path


def edit_manifest(universe: LocalUniverse, path: Path, zones: dict[str, Any], **spec: Any) -> None:
    before = universe.output().count("applied ")
    write_manifest(path, zones, **spec)
    eventually(lambda: universe.output().count("applied ") > before, "the edit to be applied")


def command(endpoint: str, name: str, *arguments: object) -> str:
    result = run_truespan(name, "--endpoint", endpoint, *arguments)
    assert result.returncode == 0, result.stderr
    return result.stdout


def locate(endpoint: str, *arguments: object) -> dict[str, Any]:
    return json.loads(command(endpoint, "locate", "--json", *arguments))


def wait_until_settled(universe: LocalUniverse) -> dict[str, Any]:
    return universe.wait_for(lambda s: (s["placement"] or {}).get("settled"), "placement to settle")


def open_database(endpoint: str, name: str):
    return connect(endpoint).instance("default").database(name)


def create_database(endpoint: str, *ddl: str, name: str = ""):
    instance = connect(endpoint).instance("default")
    database = instance.database(name or f"db-{uuid.uuid4().hex[:8]}", ddl_statements=ddl)
    database.create().result(60)
    return database


def write_markers(database, ids: range, size_bytes: int = 32) -> list[bytes]:
    """Random bytes, which compression leaves as they are."""
    markers = [os.urandom(size_bytes) for _ in ids]
    with database.batch() as batch:
        rows = list(zip(ids, map(base64.b64encode, markers), strict=True))
        batch.insert("Notes", ("Id", "Body"), rows)
    return markers


def read_markers(database, timeout_s: float = 60, directed=None, **bound: Any) -> list[bytes]:
    with database.snapshot(**bound) as snapshot:
        rows = snapshot.execute_sql(
            "SELECT Body FROM Notes ORDER BY Id", timeout=timeout_s, directed_read_options=directed
        )
        return [base64.b64decode(body) for [body] in rows]


def share_on_disk(universe: LocalUniverse, server: str, markers: list[bytes]) -> float:
    """Of the markers, in any of the server's files. The end of a block may cut one in two."""
    while True:
        # A compaction may move them meanwhile, to a file that was not listed.
        with contextlib.suppress(FileNotFoundError):
            files = [path for path in universe.data_folder(server).rglob("*") if not path.is_dir()]
            content = b"".join(path.read_bytes() for path in files)
            return sum(marker in content for marker in markers) / len(markers)

"""The pure parts of SpannerDatabase, SpannerBackup and SpannerRestore."""

from pathlib import Path

import pytest
import typer
import yaml

from truespan.cli.main import app
from truespan.spec.backup import SpannerBackup, SpannerRestore
from truespan.spec.database import SpannerDatabase
from truespan.spec.universe import SpannerUniverse
from truespan_operator.data.databases import rivalry
from truespan_operator.data.runs import Run, scheduled_verdict
from truespan_operator.manifests.jobs import cron_job, job

DEMO = SpannerUniverse.model_validate({"metadata": {"name": "demo", "namespace": "n", "uid": "u"}})
VOLUME = {"volume": {"claimName": "backups", "path": "shop"}}
S3 = {"s3": {"url": "s3://bucket/$(AWS_SECRET_ACCESS_KEY)", "secretName": "keys"}}
RESULT = '{"location": "/backups/shop/x", "timestamp": "t", "rows": 3, "sizeBytes": 9}'


def made(model, name="shop", status=None, **spec):
    spec = {"universe": "demo", "database": "shop"} | spec
    metadata = {"name": name, "namespace": "n", "uid": f"uid-{name}"}
    return model.model_validate({"metadata": metadata, "spec": spec, "status": status})


def run(ending: str | None, *states: dict, metadata=None) -> Run:
    conditions = [{"type": ending, "status": "True", "message": "too many tries"}] * bool(ending)
    statuses = ({"containerStatuses": [{"state": state}]} for state in states)
    return Run(
        {"metadata": {"name": "j"} | (metadata or {}), "status": {"conditions": conditions}},
        [{"metadata": {"name": "p"}, "status": status | {"podIP": "ip"}} for status in statuses],
    )


def exited(code: int, message: str) -> dict:
    return {"terminated": {"exitCode": code, "message": message}}


FAILURE = exited(1, "copying: 3 rows\nerror: the disk is full\n")
NO_SECRET = {"waiting": {"reason": "CreateContainerConfigError", "message": "no secret keys"}}


def test_the_example_is_valid():
    text = (Path(__file__).parents[2] / "examples/data/shop.yaml").read_text()
    database, _, backup = yaml.safe_load_all(text)
    assert SpannerDatabase.model_validate(database).spec.reclaim_policy == "Retain"
    assert SpannerBackup.model_validate(backup).spec.keep == 7


@pytest.mark.parametrize(
    ("copy", "expected"),
    [
        (
            made(SpannerBackup, location=VOLUME, keep=2, at="2026-01-31T09:30:00Z"),
            {"location": "/backups/shop", "series": True, "keep": 2, "at": "2026-01-31T09:30:00Z"},
        ),
        (
            made(SpannerRestore, location=S3),
            {"location": "s3://bucket/$$(AWS_SECRET_ACCESS_KEY)", "request_id": "uid-shop"},
        ),
    ],
)
def test_the_command_takes_a_jobs_arguments(copy, expected):
    [container] = job(copy, DEMO, "image", "domain")["spec"]["template"]["spec"]["containers"]
    verb = container["command"][1]
    parsed = typer.main.get_command(app).commands[verb].make_context(verb, container["args"]).params
    assert (expected | {"database": "shop"}).items() <= parsed.items()


def test_a_backup_holds_only_a_readers_certificate():
    pod = job(made(SpannerBackup, location=S3), DEMO, "image", "domain")["spec"]["template"]["spec"]
    assert [volume["secret"]["secretName"] for volume in pod["volumes"]] == ["demo-reader"]


@pytest.mark.parametrize(
    ("seen", "reason", "saying"),
    [
        (run(None, {"running": {}}), "Running", "at work"),
        (run(None, FAILURE, {"running": {}}), "Retrying", "Job j: the disk is full"),
        (run("Failed", FAILURE), "Failed", "Job j: the disk is full"),
        (run("Failed"), "Failed", "too many tries"),
        (run(None, NO_SECRET), "Blocked", "no secret keys"),
        (run("Complete", FAILURE, exited(0, RESULT)), "Completed", "succeeded"),
    ],
)
def test_a_run_says_why(seen, reason, saying):
    verdict = seen.verdict()
    assert (verdict.holds, verdict.reason) == (reason == "Completed", reason)
    assert verdict.message.endswith(saying)
    assert (seen.copied() is not None) == verdict.holds


def test_a_schedule_is_failing_from_a_failure_until_the_next_success():
    good, bad, busy = run("Complete"), run("Failed"), run(None)
    histories = [[], [good, busy], [good, bad], [good, bad, busy], [bad, good]]
    holds = [scheduled_verdict(runs, False).holds for runs in histories]
    assert holds == [True, True, False, False, True]


def test_only_a_blocked_job_of_an_earlier_spec_is_cleared_away():
    old, new = (
        cron_job(made(SpannerBackup, location=where, schedule="@daily"), DEMO, "image", "domain")
        for where in (S3, VOLUME)
    )
    old, new = old["spec"]["jobTemplate"], new["spec"]["jobTemplate"]
    assert run(None, NO_SECRET, metadata=old["metadata"]).is_stale(new)
    assert not run(None, NO_SECRET, metadata=old["metadata"]).is_stale(old)
    assert not run(None, {"running": {}}, metadata=old["metadata"]).is_stale(new)


def test_a_database_stays_with_the_resource_that_has_it():
    path = "projects/default/instances/default/databases/shop"
    first, second = made(SpannerDatabase, "first"), made(SpannerDatabase, "second", database=path)
    assert rivalry(first, [first, second], []) is None
    assert rivalry(second, [first, second], []).reason == "NameTaken"
    holder = made(SpannerDatabase, "holder", {"createTime": "2026-01-31T09:30:00Z"})
    assert "holder" in rivalry(first, [first, holder], []).message

    restores = [made(SpannerRestore, location=VOLUME)]
    assert rivalry(first, [first], restores).reason == "Waiting"
    assert rivalry(holder, [holder], restores) is None

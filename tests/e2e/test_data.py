"""SpannerDatabase, SpannerBackup and SpannerRestore, on a universe of one server."""

import json
import re
import time
from collections.abc import Iterator

import pytest

from tests.e2e.bucket import bucket_for_pods
from tests.e2e.cluster import (
    OPERATOR,
    CommandFailed,
    Namespace,
    Object,
    eventually,
    universe,
    zone,
)
from tests.e2e.teller import Teller
from tests.support.s3 import BUCKET

SHOP, NIGHTLY = "spannerdatabase/shop", "spannerbackup/shop-nightly"
TABLE = "CREATE TABLE T (K INT64) PRIMARY KEY (K)"


def resource(kind: str, name: str, database: str, **spec: object) -> Object:
    head = {"apiVersion": "truespan.dev/v1alpha1", "kind": kind, "metadata": {"name": name}}
    return head | {"spec": {"universe": "demo", "database": database, **spec}}


def on_volume(path: str, claim: str = "backups") -> Object:
    return {"volume": {"claimName": claim, "path": path}}


def databases(teller: Teller) -> set[str]:
    listed = teller.run("for each in instance.list_databases(): print(each.name)")
    return {name.rpartition("/")[2] for name in listed.split()}


@pytest.fixture(scope="module")
def demo(shared_namespace: Namespace) -> Namespace:
    shared_namespace.kubectl("apply", "--filename=examples/data/shop.yaml")
    shared_namespace.expect(SHOP, "Ready", False, "Waiting", "no SpannerUniverse demo")
    shared_namespace.apply(universe("demo"), zone("demo-a", universe="demo"))
    shared_namespace.expect(SHOP, "Ready", True)
    return shared_namespace


@pytest.fixture(scope="module")
def teller(demo: Namespace) -> Teller:
    return Teller(demo, demo.get("universe/demo")["status"]["endpoint"])


@pytest.fixture
def s3(demo: Namespace) -> Iterator[Object]:
    with bucket_for_pods(demo, "keys") as endpoint:
        url = f"s3://{BUCKET}/$(AWS_ACCESS_KEY_ID)"
        yield {"s3": {"url": url, "endpoint": endpoint, "secretName": "keys"}}


def test_ddl_is_applied_once_and_an_edit_is_reported(demo: Namespace, operator: Namespace) -> None:
    ddl = [*demo.get(SHOP)["spec"]["ddl"], TABLE]
    demo.patch_spec(SHOP, ddl=ddl)
    operator.kubectl("delete", "pod", f"--selector=app.kubernetes.io/name={OPERATOR}")
    demo.expect(SHOP, "Ready", True)
    # As if the operator had died between the change and its note of it.
    forgotten = json.dumps([{"op": "remove", "path": "/status"}])
    demo.kubectl("patch", SHOP, "--subresource=status", "--type=json", f"--patch={forgotten}")
    demo.expect(SHOP, "Ready", True)
    assert demo.get(SHOP)["status"]["appliedStatements"] == 3

    demo.patch_spec(SHOP, ddl=[*ddl[:2], TABLE.replace("INT64", "BOOL")])
    demo.expect(SHOP, "Ready", False, "Edited", "statement 3 has changed")
    demo.patch_spec(SHOP, ddl=[*ddl, TABLE])
    demo.expect(SHOP, "Ready", False, "Refused", "statement 4: Duplicate name")
    demo.patch_spec(SHOP, ddl=ddl)
    demo.expect(SHOP, "Ready", True)


def test_deleting_a_database_resource_keeps_the_data_unless_it_says(
    demo: Namespace, teller: Teller
) -> None:
    demo.apply(
        resource("SpannerDatabase", "kept", "kept"),
        resource("SpannerDatabase", "gone", "gone", reclaimPolicy="Delete"),
        resource("SpannerDatabase", "rival", "shop", reclaimPolicy="Delete"),
    )
    demo.expect("spannerdatabase/kept", "Ready", True)
    demo.expect("spannerdatabase/gone", "Ready", True)
    demo.expect("spannerdatabase/rival", "Ready", False, "NameTaken")
    assert "finalizers" not in demo.get("spannerdatabase/gone")["metadata"]
    demo.kubectl("delete", "spannerdatabase", "kept", "rival", "gone")
    eventually(lambda: "gone" not in databases(teller))
    assert {"kept", "shop"} <= databases(teller)


def test_a_backup_to_s3_restores_with_the_same_books(
    demo: Namespace, teller: Teller, s3: Object
) -> None:
    teller.transfer("bank")
    demo.apply(resource("SpannerBackup", "once", "bank", location=s3))
    demo.expect("spannerbackup/once", "Ready", True, "Completed")
    made = demo.get("spannerbackup/once")["status"]["backup"]
    assert made["location"].startswith(s3["s3"]["url"])

    demo.apply(
        resource("SpannerRestore", "copy", "copy", location=s3),
        resource("SpannerDatabase", "copy", "copy", ddl=[TABLE]),
    )
    demo.expect("spannerrestore/copy", "Ready", True, "Completed")
    assert demo.get("spannerrestore/copy")["status"]["backup"] == made
    demo.expect("spannerdatabase/copy", "Ready", True)
    demo.kubectl("exec", "teller", "--", "cp", "/tmp/bank.json", "/tmp/copy.json")
    teller.verify("copy")


def test_a_schedule_recovers_from_a_mistake_prunes_and_settles(
    demo: Namespace, operator: Namespace
) -> None:
    def back_up_now(job: str) -> None:
        demo.kubectl("create", "job", job, "--from=cronjob/shop-nightly")

    demo.patch_spec(NIGHTLY, schedule="at dawn")
    demo.expect(NIGHTLY, "Ready", False, "Refused", "schedule")
    demo.patch_spec(NIGHTLY, schedule="0 3 29 2 *", keep=1, location=on_volume("shop", "absent"))
    demo.expect(NIGHTLY, "Ready", True, "Scheduled")
    back_up_now("stuck")
    demo.expect(NIGHTLY, "Ready", False, "Blocked", "absent")
    demo.patch_spec(NIGHTLY, location=on_volume("shop"))
    demo.expect(NIGHTLY, "Ready", True, "Scheduled")

    back_up_now("first")
    demo.expect(NIGHTLY, "Ready", True, saying="succeeded")
    first = demo.get(NIGHTLY)["status"]["backup"]["location"]
    back_up_now("second")
    demo.kubectl("wait", "--for=condition=Complete", "job/second", "--timeout=2m")
    assert f"removed {first}" in demo.kubectl("logs", "job/second")

    demo.apply(
        resource("SpannerRestore", "twin", "twin", location=on_volume("shop")),
        resource("SpannerRestore", "over", "shop", location=on_volume("shop")),
    )
    demo.expect("spannerrestore/over", "Ready", False, saying="never overwrites")
    demo.kubectl("delete", "spannerrestore/over", "--cascade=foreground")
    demo.expect("spannerrestore/twin", "Ready", True)
    restored = demo.get("spannerrestore/twin")["status"]["backup"]
    assert restored == demo.get(NIGHTLY)["status"]["backup"]

    demo.kubectl("delete", "job/twin-restore")
    (pod,) = operator.uids("pods", f"app.kubernetes.io/name={OPERATOR}")

    def writes() -> list[str]:
        metrics = operator.fetch(pod, 8080, "/metrics")
        return re.findall(r'api_requests_total\{method="(?!GET)\w+"\} \S+', metrics)

    def only_reads() -> bool:
        before = writes()
        demo.kubectl("annotate", "--overwrite", "universe/demo", f"wake={time.time()}")
        time.sleep(3)
        return bool(before) and writes() == before

    eventually(only_reads, timeout_s=20)
    assert "twin-restore" not in demo.kubectl("get", "jobs")


@pytest.mark.parametrize(
    ("spec", "complaint"),
    [
        ({"location": {}}, "give volume or s3"),
        ({"location": on_volume("../etc")}, "path"),
        ({"location": {"s3": {"url": "gs://bucket", "secretName": "keys"}}}, "url"),
        ({"location": on_volume("a"), "schedule": "@daily", "keep": 0}, "keep"),
        ({"location": on_volume("a"), "schedule": "@daily", "at": "2026-01-31T09:30:00Z"}, "at is"),
    ],
)
def test_a_mistaken_backup_is_refused(demo: Namespace, spec: Object, complaint: str) -> None:
    with pytest.raises(CommandFailed, match=complaint):
        demo.apply(resource("SpannerBackup", "mistake", "shop", **spec))

"""What a backup's or a restore's Jobs and pods say of it. Pure functions."""

from dataclasses import dataclass

from pydantic import ValidationError

from truespan.spec.backup import Copied
from truespan_operator.kube import Object
from truespan_operator.manifests.digest import digest_of
from truespan_operator.pods import obstacle
from truespan_operator.status import Verdict

_MAX_MESSAGE = 1_000


@dataclass(frozen=True)
class Run:
    job: Object
    pods: list[Object]
    """The oldest first."""

    @property
    def name(self) -> str:
        return str(self.job["metadata"]["name"])

    @property
    def ending(self) -> Object | None:
        found = self.job.get("status", {}).get("conditions", [])
        ends = (c for c in found if c["type"] in ("Complete", "Failed") and c["status"] == "True")
        return next(ends, None)

    def verdict(self) -> Verdict:
        if (ending := self.ending) and ending["type"] == "Complete":
            return Verdict(True, "Completed", f"Job {self.name} succeeded")
        complaint = next(reversed(self._last_words(succeeded=False)), "")
        complaint = complaint.strip().rpartition("\n")[2].removeprefix("error: ")[:_MAX_MESSAGE]
        if ending:
            return Verdict(False, "Failed", f"Job {self.name}: {complaint or ending['message']}")
        if stuck := next(filter(None, map(_obstacle, self.pods)), None):
            return Verdict(False, "Blocked", stuck)
        if complaint:
            return Verdict(False, "Retrying", f"Job {self.name}: {complaint}")
        return Verdict(False, "Running", f"Job {self.name} is at work")

    def copied(self) -> Copied | None:
        for text in self._last_words(succeeded=True):
            try:
                return Copied.model_validate_json(text, extra="ignore")
            except ValidationError:
                continue
        return None

    def is_stale(self, template: Object) -> bool:
        """Whether it only holds up the schedule: it is of an earlier spec, and cannot start."""
        return self.verdict().reason == "Blocked" and digest_of(self.job) != digest_of(template)

    def _last_words(self, succeeded: bool) -> list[str]:
        ends = (state["terminated"] for state in _states(self.pods) if "terminated" in state)
        return [
            end.get("message", "") if end.get("reason") != "OOMKilled" else "out of memory"
            for end in ends
            if (end["exitCode"] == 0) == succeeded
        ]


def runs_of(jobs: list[Object], pods: list[Object]) -> list[Run]:
    """The oldest first."""

    def pods_of(job: Object) -> list[Object]:
        return [pod for pod in _by_age(pods) if is_owned(pod, job["metadata"]["uid"])]

    return [Run(job, pods_of(job)) for job in _by_age(jobs)]


def scheduled_verdict(runs: list[Run], is_suspended: bool) -> Verdict:
    """The last run that has something to say decides, so that a routine run changes nothing."""
    if is_suspended:
        return Verdict(False, "Suspended", "the schedule starts no backup")
    told = [verdict for run in runs if (verdict := run.verdict()).reason != "Running"]
    if told and not told[-1].holds:
        return told[-1]
    return Verdict(True, "Scheduled", "the last backup succeeded" if told else "none has run yet")


def is_owned(live: Object, uid: str) -> bool:
    return any(owner["uid"] == uid for owner in live["metadata"].get("ownerReferences", []))


def _by_age(objects: list[Object]) -> list[Object]:
    return sorted(objects, key=lambda live: live["metadata"]["creationTimestamp"])


def _states(pods: list[Object]) -> list[Object]:
    return [c["state"] for pod in pods for c in pod.get("status", {}).get("containerStatuses", [])]


def _obstacle(pod: Object) -> str | None:
    """With the kubelet's own words, which name a Secret or a key that is missing."""
    details = [state.get("waiting", {}).get("message") for state in _states([pod])]
    return (found := obstacle(pod)) and ": ".join([found, *filter(None, details)])[:_MAX_MESSAGE]

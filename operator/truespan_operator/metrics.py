"""The operator's Prometheus metrics."""

from prometheus_client import Counter, Gauge, Histogram

RECONCILE_SECONDS = Histogram("truespan_operator_reconcile_seconds", "How long reconciles take.")
RECONCILE_ERRORS = Counter("truespan_operator_reconcile_errors", "Reconciles that failed.")
API_REQUESTS = Counter(
    "truespan_operator_api_requests",
    "Requests to the Kubernetes API, but for watches and the Lease.",
    ["method"],
)
POD_RESTARTS = Counter("truespan_operator_pod_restarts", "Pods restarted to roll or repair.")
LEADER = Gauge("truespan_operator_leader", "1 in the copy that acts.")
UNIVERSE_READY = Gauge(
    "truespan_operator_universe_ready", "1 when a commit would succeed.", ["namespace", "universe"]
)

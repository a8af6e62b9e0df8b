"""Far more work than a universe can do in time. `benchmarks.overload` measures the goodput."""

from collections import Counter

import grpc
import pytest
from google.rpc.error_details_pb2 import RetryInfo

from tests.api.raw import TABLE, Raw, write
from tests.support.universe import LocalUniverse

ROWS = 3_000
FLOODS = {
    "ExecuteSql": {"sql": "SELECT SUM(LENGTH(CONCAT(V, CAST(K AS STRING)))) FROM T"},
    "Commit": {
        "single_use_transaction": {"read_write": {}},
        "mutations": [write("replace", *[(key, "w") for key in range(1_000)])],
    },
}


@pytest.mark.parametrize("method", FLOODS)
def test_a_flood_is_refused_in_part_and_costs_no_leader_or_open_transaction(tmp_path, method):
    with LocalUniverse(tmp_path) as universe:
        universe.wait_for(lambda status: (status["placement"] or {}).get("settled"), "calm")
        servers = [Raw(endpoint) for endpoint in universe.endpoints]
        session = servers[0].session(servers[0].create_database(TABLE))
        session.apply(write("insert", *[(key, "v") for key in range(ROWS)]))
        stubs = [each.stub(method, session=session.name, **FLOODS[method]) for each in servers]
        for stub, request in stubs:
            stub(request, timeout=30)
        elections, transaction = universe.metric("truespan_elections_won_total"), session.begin()

        calls = [stub.future(request, timeout=4) for _ in range(1_000) for stub, request in stubs]
        session.commit(transaction, write("insert", (ROWS, "through")))

        codes = Counter(call.code() for call in calls)
        refused = grpc.StatusCode.RESOURCE_EXHAUSTED
        assert codes.keys() - {grpc.StatusCode.DEADLINE_EXCEEDED} == {grpc.StatusCode.OK, refused}
        trailers = dict(next(c for c in calls if c.code() is refused).trailing_metadata())
        assert RetryInfo.FromString(trailers["google.rpc.retryinfo-bin"]).retry_delay.nanos
        assert universe.metric("truespan_elections_won_total") == elections
        assert len(session.values()) == ROWS + 1

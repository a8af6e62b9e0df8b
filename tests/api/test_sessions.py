from google.rpc import error_details_pb2

from tests.api.raw import Session, refused, write
from truespan.api.names import DEFAULT_INSTANCE


def missing_resource(caught) -> tuple[str, str]:
    trailers = dict(caught.value.trailing_metadata())
    info = error_details_pb2.ResourceInfo.FromString(trailers["google.rpc.resourceinfo-bin"])
    assert info.SerializeToString() in trailers["grpc-status-details-bin"]
    return info.resource_type.removeprefix(
        "type.googleapis.com/google.spanner."
    ), info.resource_name


def test_both_kinds_of_session_work_on_every_server(session, servers):
    for each in (session, servers[0].session(session.database, multiplexed=False)):
        for raw in servers:
            assert each.through(raw).values() == ["one", "two", "three"]
            assert raw.call("GetSession", name=each.name).multiplexed == (each is session)


def test_regular_sessions_are_listed_by_the_page_and_deleted(session, servers):
    template = {"labels": {"pool": "a"}}
    created = servers[0].call(
        "BatchCreateSessions", database=session.database, session_count=5, session_template=template
    )
    first = servers[1].call("ListSessions", database=session.database, page_size=3)
    rest = servers[2].call(
        "ListSessions", database=session.database, page_token=first.next_page_token
    )
    assert (len(first.sessions), rest.next_page_token) == (3, "")
    assert [*first.sessions, *rest.sessions] == sorted(created.session, key=lambda s: s.name)

    name = created.session[0].name
    servers[0].call("DeleteSession", name=name)
    with refused("NOT_FOUND", "Session not found") as caught:
        Session(servers[1], name).read()
    assert missing_resource(caught) == ("v1.Session", name)
    with refused("INVALID_ARGUMENT", "multiplexed"):
        servers[0].call("DeleteSession", name=session.name)


def test_regular_session_has_one_transaction_at_a_time(session):
    regular = session.raw.session(session.database, multiplexed=False)
    first, second = regular.begin(), regular.begin()
    with refused("FAILED_PRECONDITION", "invalidated"):
        regular.commit(first)
    regular.commit(second, write("update", (1, "second")))

    transactions = [session.begin(), session.begin()]
    assert session.commit(transactions[0]) < session.commit(transactions[1])


def test_missing_database_and_instance_are_named(session, servers):
    with refused("NOT_FOUND", "Database not found") as caught:
        servers[0].session(f"{DEFAULT_INSTANCE}/databases/nope")
    assert missing_resource(caught) == (
        "admin.database.v1.Database",
        f"{DEFAULT_INSTANCE}/databases/nope",
    )
    with refused("NOT_FOUND", "Instance not found") as caught:
        servers[0].session("projects/p/instances/nope/databases/nope")
    assert missing_resource(caught) == ("admin.instance.v1.Instance", "projects/p/instances/nope")

    servers[1].call("DropDatabase", database=session.database)
    for raw in servers:
        with refused("NOT_FOUND", "Database not found"):
            session.through(raw).read()
        with refused("NOT_FOUND", "Database not found"):
            session.through(raw).apply(write("insert", (9, "x")))


def test_malformed_and_newer_session_names_are_refused(session):
    for name, code, text in [
        ("", "INVALID_ARGUMENT", "projects/<project>/instances/<instance>"),
        ("é" * 50_000, "INVALID_ARGUMENT", "Invalid session name"),
        (f"{session.database}/sessions/nope", "NOT_FOUND", "Session not found"),
        (session.name.replace("/m1-", "/m2-"), "FAILED_PRECONDITION", "upgrade"),
    ]:
        with refused(code, text):
            Session(session.raw, name).read()

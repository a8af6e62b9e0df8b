"""Mistakes in certificate files and flags."""

import dataclasses
from pathlib import Path

import pytest

from tests.support.certificates import issued, now, written
from tests.support.universe import refusal
from truespan.errors import InvalidArgument
from truespan.runtime.tls import Tls
from truespan.security.authority import issue, new_authority
from truespan.security.choice import PLAIN_TEXT, TLS_DIR, tls_folder
from truespan.security.roles import Role

AUTHORITY = new_authority(now())
NODE = issued(AUTHORITY, Role.NODE)
OTHER = issued(new_authority(now()), Role.NODE)

MISTAKES = {
    "ca.crt is not a list": dataclasses.replace(NODE, trust_pem=b""),
    "ca.crt is cut short": dataclasses.replace(NODE, trust_pem=(NODE.trust_pem * 2)[:-99]),
    "tls.crt is not a list": dataclasses.replace(NODE, chain_pem=NODE.key_pem),
    "tls.key is not an unencrypted": dataclasses.replace(NODE, key_pem=NODE.key_pem[:99]),
    "tls.key is not the key": dataclasses.replace(NODE, key_pem=OTHER.key_pem),
    "not signed by": dataclasses.replace(NODE, trust_pem=OTHER.trust_pem),
    "needs the organization truespan:node": issued(AUTHORITY, Role.ADMIN),
}


@pytest.mark.parametrize("complaint", MISTAKES)
def test_bad_files_stop_a_start_and_not_a_running_process(tmp_path, caplog, complaint: str) -> None:
    running = Tls(written(tmp_path, NODE))
    written(tmp_path, MISTAKES[complaint])
    with pytest.raises(InvalidArgument, match=complaint):
        Tls(tmp_path)
    running.refresh()
    running.refresh()
    assert running.current.credentials == NODE
    assert caplog.text.count(complaint) == 1


def test_comments_and_windows_line_ends_are_fine(tmp_path: Path) -> None:
    bundle = "# Zürich\n".encode() + NODE.trust_pem.replace(b"\n", b"\r\n")
    written(tmp_path, dataclasses.replace(NODE, trust_pem=bundle))
    assert Tls(tmp_path).current.credentials == NODE


def test_plain_text_is_the_default_only_on_loopback(monkeypatch: pytest.MonkeyPatch) -> None:
    assert {tls_folder(host) for host in ("127.0.0.1", "::1", "localhost")} == {None}
    for host in ("", "0.0.0.0", "::", "192.0.2.1", "localhost.example"):
        with pytest.raises(InvalidArgument, match="--plain-text"):
            tls_folder(host)
    monkeypatch.setenv(PLAIN_TEXT, "1")
    assert tls_folder("0.0.0.0") is None
    monkeypatch.setenv(TLS_DIR, "certificates")
    with pytest.raises(InvalidArgument, match="not both"):
        tls_folder("0.0.0.0")


def test_only_an_authority_issues_and_only_a_node_names_hosts() -> None:
    with pytest.raises(InvalidArgument, match="not a certificate authority"):
        issue(NODE, "app", Role.ADMIN, now())
    with pytest.raises(InvalidArgument, match="only a node"):
        issue(AUTHORITY, "app", Role.ADMIN, now(), ["localhost"])


def test_an_authority_is_never_overwritten(tmp_path: Path) -> None:
    written(tmp_path, AUTHORITY)
    assert "already holds" in refusal("certificate", "authority", tmp_path)
    assert "holds a" in refusal("certificate", "issue", tmp_path, "--ca", tmp_path, "--role=admin")
    assert (tmp_path / "tls.key").read_bytes() == AUTHORITY.key_pem

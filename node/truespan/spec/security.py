"""The part of a SpannerUniverse that says who may reach it."""

from typing import Annotated

from pydantic import Field

from truespan.spec.common import Model, immutable

_LABEL = r"[a-z0-9]([-a-z0-9]*[a-z0-9])?"
_DAY_S = 24 * 3600
_Namespace = Annotated[str, Field(pattern=rf"^{_LABEL}$", max_length=63)]
_Host = Annotated[str, Field(pattern=rf"^(\*\.)?{_LABEL}(\.{_LABEL})*$", max_length=253)]
_Time = Annotated[str, Field(json_schema_extra={"format": "date-time"})]


class NetworkPolicySpec(Model):
    client_namespaces: Annotated[list[_Namespace], Field(max_length=256)] = Field(
        default_factory=list
    )
    """The namespaces, besides the universe's own, whose pods may reach the client port."""


class SecuritySpec(Model):
    plain_text: Annotated[
        bool, Field(json_schema_extra=immutable("a universe cannot turn TLS on or off"))
    ] = False
    """Go without TLS: nothing is encrypted, and whoever reaches a port can do anything. It cannot
    be changed."""
    secret_name: (
        Annotated[str, Field(pattern=rf"^{_LABEL}(\.{_LABEL})*$", max_length=253)] | None
    ) = None
    """A Secret with ca.crt, tls.crt and tls.key for the servers, as cert-manager writes it. By
    default the operator is the certificate authority."""
    ca_generation: Annotated[int, Field(ge=1)] = 1
    """Raise it to replace the operator's certificate authority."""
    ca_overlap_seconds: Annotated[int, Field(ge=0, le=365 * _DAY_S)] = 30 * _DAY_S
    """How long a replaced authority stays trusted, for applications to load new certificates."""
    extra_hosts: Annotated[list[_Host], Field(max_length=64)] = Field(default_factory=list)
    """More DNS names and IPv4 addresses for the certificate that the operator issues to the
    servers, such as a load balancer's."""
    network_policy: NetworkPolicySpec | None = None
    """If set, even to {}, a NetworkPolicy closes the peer and time ports to other pods, and the
    client port to other namespaces."""


class CertificateStatus(Model):
    issuer: str
    """The authority that signed the servers' certificate."""
    expires: _Time
    """When the servers' certificate expires."""
    overlap_ends: _Time | None = None
    """When a replaced authority stops being trusted."""

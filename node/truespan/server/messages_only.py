"""Lets a spanserver import Spanner's message classes without the client library around them.

Those packages' `__init__` files load the whole client, with its authentication, HTTP and telemetry
libraries. That is two thirds of a server's start-up time, and 40 MB that it would never use.
"""

import importlib.util
import sys

_PACKAGES = (
    "google.cloud.spanner_v1",
    "google.cloud.spanner_admin_database_v1",
    "google.cloud.spanner_admin_instance_v1",
)


def skip_client_library() -> None:
    """Marks the packages as imported. Their submodules still load, but no client can be built."""
    for name in _PACKAGES:
        if name not in sys.modules and (spec := importlib.util.find_spec(name)):
            sys.modules[name] = importlib.util.module_from_spec(spec)

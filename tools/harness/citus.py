"""A throwaway node for a Citus cluster, which reaches others only through their sockets."""

from .cluster import Cluster, Settings
from .sandbox import Sandbox

SETTINGS = {
    "wal_level": "logical",
    "citus.node_conninfo": "sslmode=disable",
    "citus.enable_statistics_collection": "off",
}


def citus_node(sandbox: Sandbox, settings: Settings, libraries: str = "citus") -> Cluster:
    """A running server with no extension created yet. Its `host` is its name as a node."""
    node = sandbox.cluster({**SETTINGS, **settings}, start=False)
    node.settings["shared_preload_libraries"] = libraries
    # Or else Citus would call whatever server listens on localhost.
    node.settings["citus.local_hostname"] = node.host
    return node.start()

"""A private installation of the server, with the clusters that run from it."""

from pathlib import Path

from tools.commands import run

from .cluster import Cluster, Settings
from .installation import Installation


class Sandbox(Installation):
    """Closing it destroys its clusters."""

    def __init__(
        self, variant: str | None = "release", pg_config: str | Path | None = None
    ) -> None:
        self.clusters: list[Cluster] = []
        super().__init__(variant, pg_config)

    def __enter__(self) -> "Sandbox":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        try:
            for cluster in list(self.clusters):
                cluster.destroy()
        finally:
            super().close()

    def cluster(self, settings: Settings | None = None, *, start: bool = True) -> Cluster:
        """A new cluster, with no extension created yet."""
        cluster = Cluster(self, self.clusters, settings or {})
        # Most tests start a cluster, and cp takes a third of the time of shutil.
        run("cp", "-R", self.template(), cluster.data)
        self.give_to_server(cluster.data)
        return cluster.start() if start else cluster

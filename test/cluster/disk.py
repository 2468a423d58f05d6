"""A cluster's disk, which forgets at a loss of power what the server did not sync.

Each page that differs from its file's last synced image is kept, lost or torn between
sectors, and a file's size is the old one, the new one or between. Creating, renaming and
removing a file count as durable at once.
"""

import os
import random
from collections import Counter
from pathlib import Path

from tools.commands import run

PAGE = 8192
SECTOR = 512
FATES = ("kept", "lost", "torn")


class Disk:
    def __init__(self, sandbox, cluster, monkeypatch, seed):
        """Restarts the cluster, with all that it has written so far on the disk."""
        self.sandbox, self.cluster = sandbox, cluster
        self.random = random.Random(seed)
        self.images = sandbox.new_directory(f"{cluster.directory.name}/images")
        # How many pages met each fate, by their file's path in the data directory.
        self.fates = {fate: Counter() for fate in FATES}

        cluster.stop()
        # Each commit copies a segment.
        resize = [sandbox.bindir / "pg_resetwal", "--wal-segsize=1", cluster.data]
        run(*resize, env=os.environ | sandbox.library_environment, **sandbox.as_server())

        library = cluster.directory / "synced_images.so"
        source = Path(__file__).with_name("synced_images.c")
        run(*sandbox.pg_config.compiler, "-shared", "-fPIC", "-o", library, source, umask=0o022)
        environment = sandbox.server_environment
        preload = f"{environment.get('LD_PRELOAD', '')} {library}"
        monkeypatch.setitem(environment, "LD_PRELOAD", preload)
        monkeypatch.setitem(environment, "PFO_SYNCED_IMAGES", str(self.images))
        self._settle(lambda _path, _synced, written: written)
        cluster.start()

    def lose_power(self, fates=FATES):
        """Stops the server, which syncs nothing more, and leaves what a disk might hold."""
        self.cluster.crash()
        self._settle(lambda *file: self._remains(*file, fates))

    def _settle(self, choose):
        """Makes each file and its image alike."""
        for path in sorted(path for path in self.cluster.data.rglob("*") if path.is_file()):
            image = self.images / str(path.stat().st_ino)
            if not image.with_suffix(".link").exists():
                os.link(path, image.with_suffix(".link"))
            synced, written = image.read_bytes() if image.exists() else b"", path.read_bytes()
            if synced != written:
                content = choose(path, synced, written)
                path.write_bytes(content)
                image.write_bytes(content)
        self.sandbox.give_to_server(self.images)

    def _remains(self, path, synced, written, fates):
        least, most = sorted((len(synced), len(written)))
        between = self.random.randrange(least, most + 1, SECTOR)
        size = {"kept": len(written), "lost": len(synced), "torn": between}
        old, new = synced.ljust(most, b"\0"), written + synced[len(written) :]

        content = bytearray(old)
        for start in range(0, most, PAGE):
            if old[start : start + PAGE] == new[start : start + PAGE]:
                continue
            fate = self.random.choice(fates)
            self.fates[fate][str(path.relative_to(self.cluster.data))] += 1
            for at in range(start, start + PAGE, SECTOR):
                if fate == "kept" or (fate == "torn" and self.random.random() < 0.5):
                    content[at : at + SECTOR] = new[at : at + SECTOR]
        return content[: size[self.random.choice(fates)]]

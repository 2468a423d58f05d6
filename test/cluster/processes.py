"""What the kernel says of a server's process."""

import re
from pathlib import Path


def kilobytes(pid, name):
    return int(re.search(rf"{name}:\s+(\d+)", Path(f"/proc/{pid}/status").read_text())[1])


def peak_memory(conn):
    return kilobytes(conn.info.backend_pid, "VmHWM") * 1024

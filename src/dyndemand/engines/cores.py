"""How many cores there are to use. Asking loads no large library."""

import os


def threads() -> int:
    """OMP_NUM_THREADS, which schedulers and launchers set, or else the cores that we may use."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    wanted = os.environ.get("OMP_NUM_THREADS", "")
    return int(wanted) if wanted.isdecimal() and int(wanted) else cores or 1

"""How much memory there is, and how large a panel is, or would be."""

import math
import os
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import NamedTuple, Self

from dyndemand.errors import InputError, require
from dyndemand.panel import Panel, Role

LIBRARY_BYTES = 0.45e9
MOST_DRAWS = 100_000  # their mean is then off by 0.3% of a standard deviation
_OVERRIDE = "DYNDEMAND_MEMORY_GB"
_LIMIT_FILES = {"cgroup": "memory.limit_in_bytes", "cgroup2": "memory.max"}


class Limit(NamedTuple):
    bytes: float
    source: str  # completes a sentence that ends in the amount


@dataclass(frozen=True)
class Size:
    """The counts that time and memory grow with. An alternative is a product at a purchase."""

    consumers: float
    runs: float
    products: float
    widest: float  # products in the largest category
    purchases: float
    alternatives: float
    held_out: float  # alternatives
    cells: float
    shelf_terms: int
    simulated: bool
    categories: float
    trips: float  # with and without a purchase, if they were asked for

    @classmethod
    def of(cls, panel: Panel, *, trips: bool = False) -> Self:
        sizes = panel.catalog.sizes[panel.purchases.category]
        return cls(
            consumers=len(panel.consumers),
            runs=len(panel.purchases.run_start) - 1,
            products=len(panel.catalog.products),
            widest=int(panel.catalog.sizes.max()),
            purchases=len(sizes),
            alternatives=int(sizes.sum()),
            held_out=int(sizes[panel.has_role(Role.TEST)].sum()),
            cells=len(panel.shelves.available),
            shelf_terms=len(panel.shelves.names),
            simulated=panel.truth is not None,
            categories=len(panel.catalog.categories),
            trips=len(panel.shopping.trips) if trips and panel.shopping else 0,
        )

    @property
    def remedy(self) -> str:
        if self.simulated:
            return "Lower data.consumers, data.trips, data.categories or data.products"
        return "Fit fewer categories or consumers at a time, or pool rare products"


def require_memory(what: str, parts: Mapping[str, float], fixed: float = 0) -> None:
    """`parts` has bytes by remedy. Raises InputError with the largest's if they cannot fit."""
    needed, limit = fixed + sum(parts.values()), memory_limit()
    if needed > limit.bytes:
        remedy = max(parts, key=parts.__getitem__)
        raise InputError(
            f"{what} needs about {amount(needed)} of memory, and {limit.source} "
            f"{amount(limit.bytes)}. {remedy if parts[remedy] > fixed / 10 else 'Add memory'}. "
            f"To try anyway, set {_OVERRIDE} to a higher limit."
        )


def require_draws(
    name: str, draws: int, needed: Callable[[int], float], most: int, otherwise: str = ""
) -> None:
    """Raises InputError, with the most that would do, if they are over `most` or cannot fit.

    `needed` gives the bytes for a number of draws. `otherwise` is a second remedy.
    """
    limit = memory_limit()
    if draws <= most and needed(draws) <= limit.bytes:
        return
    said, asked = f"{name} is {draws:,}", needed(min(int(draws), sys.maxsize))
    require(
        asked > limit.bytes,
        f"{said}, and so many would only take longer. Lower {name} to {most:,} or less.",
    )
    # Fewer draws need not take less memory, so there is no halving the range.
    fitting = next((n for n in range(min(draws, most), 1, -1) if needed(n) <= limit.bytes), None)
    remedy = (
        "Add memory" if fitting is None else f"Lower {name}: the most that will do is {fitting:,}"
    )
    other = f" Or {otherwise}." if otherwise else ""
    anyway = f" To try anyway, set {_OVERRIDE} to a higher limit." if draws <= most else ""
    raise InputError(
        f"{said}. That needs about {amount(asked)} of memory, and "
        f"{limit.source} {amount(limit.bytes)}. {remedy}.{other}{anyway}"
    )


def amount(size: float) -> str:
    scale, unit = (1e12, "TB") if size >= 1e12 else (1e9, "GB")
    return f"{size / scale:,.{1 if size < 100 * scale else 0}f} {unit}"


def memory_limit() -> Limit:
    """What this process may have at most. What others use now may be free in a minute."""
    if given := os.environ.get(_OVERRIDE):
        gigabytes = 0.0
        with suppress(ValueError):
            gigabytes = float(given)
        require(gigabytes > 0, f"{_OVERRIDE} is {given!r}. Set it to a number of GB, such as 16.")
        return Limit(gigabytes * 1e9, f"{_OVERRIDE} allows")
    physical = math.inf
    with suppress(AttributeError, ValueError):  # Windows has no sysconf
        physical = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    contained = min(cgroup_limits(Path("/proc/self")), default=math.inf)
    return min(
        Limit(physical, "this machine has"),
        Limit(contained, "the container or batch job is limited to"),
        Limit(_process_limit(), "ulimit holds this process to"),
        key=lambda limit: limit.bytes,
    )


def _process_limit() -> float:
    if sys.platform == "win32":
        return math.inf
    import resource

    limits = (resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA))
    return min((each for each in limits if each != resource.RLIM_INFINITY), default=math.inf)


def cgroup_limits(process: Path) -> Iterator[int]:
    """Those of the process's control groups, of version 1 or 2, and of the groups above them."""
    try:
        groups, mounts = (
            os.fsdecode((process / name).read_bytes()).splitlines()
            for name in ("cgroup", "mountinfo")
        )
    except OSError:
        return
    group_of = {}
    for _, controllers, group in (line.split(":", 2) for line in groups):
        if not controllers or "memory" in controllers.split(","):
            group_of["cgroup" if controllers else "cgroup2"] = PurePosixPath(group)
    for mount, _, system in (line.partition(" - ") for line in mounts):
        if (kind := system.partition(" ")[0]) not in group_of:
            continue
        root, point = mount.split()[3:5]
        # A container sees its own group at the mount point, under the name that the host gives it.
        own = group_of[kind]
        inside = own.relative_to(root) if own.is_relative_to(root) else PurePosixPath()
        for folder in (inside, *inside.parents):
            with suppress(OSError, ValueError):  # no such file, or "max"
                yield int(Path(point, folder, _LIMIT_FILES[kind]).read_text())

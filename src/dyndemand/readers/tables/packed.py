"""Unpacking, within a limit: a small file can unpack to more than any memory."""

import bz2
import gzip
import io
import lzma
import re
from collections.abc import Callable, Iterator
from typing import IO, Any
from zipfile import ZipFile

from dyndemand.errors import require

COMPRESSIONS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_CHUNK = 2**24
_CELL_BYTES = 32  # calamine holds a sheet as a full rectangle, however few cells are filled
_LAST_CELL = re.compile(rb'<dimension ref="[A-Z]+\d+:([A-Z]+)(\d+)"')


class Allowance:
    """How much the files of one table may still unpack to."""

    def __init__(self, gigabytes: float) -> None:
        self._gigabytes, self._left = gigabytes, gigabytes * 1e9

    def spend(self, name: str, size: float) -> None:
        self._left -= size
        require(
            self._left >= 0,
            f"{name} unpacks to more than {self._gigabytes:g} GB, counting any files before it. "
            "If that is right and the machine has several times as much memory, raise "
            "data.format.max_unpacked_gb.",
        )

    def unpack(self, name: str, stream: IO[bytes]) -> bytes:
        unpacked = io.BytesIO()
        while chunk := stream.read(_CHUNK):
            self.spend(name, len(chunk))
            unpacked.write(chunk)
        return unpacked.getvalue()

    def members(self, name: str, archive: ZipFile, wanted: list[str]) -> Iterator[bytes]:
        # ZipFile stops at a member's declared size, so a false one cannot pass the limit.
        self.spend(name, sum(archive.getinfo(member).file_size for member in wanted))
        return map(archive.read, wanted)

    def admit_workbook(self, name: str, archive: ZipFile) -> None:
        """calamine unpacks without a limit, so each member is tried here first."""
        for content in self.members(name, archive, archive.namelist()):
            if found := _LAST_CELL.search(content[:4096]):
                columns = sum((c - 64) * 26**n for n, c in enumerate(reversed(found[1])))
                self.spend(name, max(columns * int(found[2]) * _CELL_BYTES - len(content), 0))

"""What a reader has to say of its tables."""

import numpy as np
from jaxtyping import Bool

from dyndemand.panel.diagnosis import WARNING
from dyndemand.readers.tables import Origin


class Notes(list[str]):
    """What was dropped or imputed, in words, and the tables that were read."""

    def __init__(self) -> None:
        self.origins: list[Origin] = []
        self.lacking: list[str] = []  # optional columns that would have been used

    def tally(self, rows: Bool[np.ndarray, "rows"], what: str) -> None:
        if rows.any():
            self.append(f"{what}: {np.count_nonzero(rows):,}.")

    def warn(self, text: str) -> None:
        self.append(WARNING + text)

"""What a reader has to say of its tables."""

import numpy as np
from jaxtyping import Bool

from dyndemand.panel.diagnosis import RECONCILED, UNRECONCILED, WARNING
from dyndemand.panel.team import ALONE, Team
from dyndemand.readers.tables import Origin


class Notes(list[str]):
    """What was dropped or imputed, in words, and the tables that were read."""

    def __init__(self) -> None:
        self.origins: list[Origin] = []
        self.lacking: list[str] = []  # optional columns that would have been used

    def tally(self, rows: Bool[np.ndarray, "rows"], what: str, team: Team = ALONE) -> None:
        """`team` is that of a table whose rows are shared out. `what` may name one of them."""
        if found := [
            each for each in team.gathered((int(np.count_nonzero(rows)), what)) if each[0]
        ]:
            self.append(f"{found[0][1]}: {sum(count for count, _ in found):,}.")

    def warn(self, text: str) -> None:
        self.append(WARNING + text)

    def reconciled(self, text: str) -> None:
        self.append(RECONCILED + text)

    def unreconciled(self, text: str) -> None:
        self.append(UNRECONCILED + text)

"""A shared fit in which each process reads, fits and scores only its own consumers."""

import logging
import tempfile
from pathlib import Path

import jax
import numpy as np

from dyndemand.errors import require
from dyndemand.inference.variational.messages import Apart, Processes
from dyndemand.models import MixedLogit
from dyndemand.panel import Panel
from dyndemand.readers.layouts.transactions import Transactions
from dyndemand.readers.tables.paths import files_of
from dyndemand.runs.capacity import load_panel
from dyndemand.runs.config import Config
from dyndemand.runs.outputs import write_results

log = logging.getLogger(__name__)

_OF_EVERYONE = ("incidence", "instruments", "stockouts")  # options that need all purchases at once


def own_share(config: Config) -> Panel | None:
    """None without other processes, or if process 0 has to read everything and deal it out.

    That is also the answer to any fault in the data, which is then reported as in any other run.
    """
    if not jax.distributed.is_initialized():
        return None
    team = Processes()
    try:
        with team.jointly():
            asked = config.data, config.model, config.inference, config.seed, config.warm_start
            team.require_same(repr(asked), "The processes were given different options.")
            team.require_same(_files(config), "The processes see different files.")
            panel = load_panel(config, team)
            _require_agreement(panel)
    except Apart as reason:
        if not team.rank:
            log.warning(
                "Process 0 reads all of the data, and needs a whole run's memory. %s", reason
            )
        return None
    _ = panel.fingerprint, panel.counts()  # only process 0 will ask, when the others cannot answer
    own = len(panel.purchases)
    log.info(
        "Each of %d processes has its own consumers. This one has %s purchases.",
        team.count,
        f"{own:,}",
    )
    return panel


def assist(config: Config, panel: Panel) -> None:
    """What every process but the first does. It goes through the results for its part in them."""
    from dyndemand.api import fit

    fitted = fit(panel, config.model, config.inference, seed=config.seed)
    with tempfile.TemporaryDirectory() as folder:
        write_results(fitted, config.data, Path(folder), run=None)
    panel.team.part()


def _files(config: Config) -> str:
    """Their names and sizes. Raises InputError if this job cannot be split by consumer."""
    data = config.data
    require(
        isinstance(data, Transactions) and data.purchases and data.prices and not data.trips,
        "Only data=transactions can be split, with a price file and without data.trips.",
    )
    require(not getattr(data, "totals", None), "data.totals needs all purchases.")
    require(not getattr(data, "offers", None), "data.offers needs all purchases.")
    for option in _OF_EVERYONE:
        require(not getattr(config.model, option, None), f"model.{option} needs all purchases.")
    require(not isinstance(config.model, MixedLogit), "The mixed logit needs all purchases.")
    require(config.warm_start is None, "A warm start needs all purchases.")
    assert isinstance(data, Transactions)
    require(data.tests is None and data.evidence is None, "Price tests need all purchases.")
    require(data.split.fold is None, "A fold needs all purchases.")
    files = files_of(Path(str(data.purchases)).expanduser(), "purchases")
    return repr([(path.name, path.stat().st_size) for path in files])


def _require_agreement(panel: Panel) -> None:
    """Whatever a process has settled from its own rows must be what the others have settled."""
    notes = panel.team.gathered(panel.notes)
    for note in sorted(set().union(*notes) - set(notes[0]).intersection(*notes))[:1]:
        require(False, f"Only some of the processes found this: {note}")
    nobody = panel.among(np.zeros(len(panel.consumers), bool))
    panel.team.require_same(
        nobody.fingerprint, "The processes found different products or shelves."
    )

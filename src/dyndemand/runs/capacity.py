"""Whether a config can run here, and what it will take."""

from dataclasses import replace

from dyndemand.datasets.simulator import Simulation
from dyndemand.inference import SVI
from dyndemand.inference.resources import USUAL_STEPS, Resources
from dyndemand.inference.stores.resources import StoreResources
from dyndemand.panel import Panel
from dyndemand.panel.memory import Size, amount, memory_limit
from dyndemand.panel.team import ALONE, Team
from dyndemand.progress import working
from dyndemand.readers.layouts.transactions import Transactions
from dyndemand.runs.config import Config


def load_panel(config: Config, team: Team = ALONE) -> Panel:
    """Raises InputError as soon as it is clear that the run cannot be done, or fit in memory."""
    if isinstance(config.data, Simulation):
        config.data.require_memory()
        _needs(config, config.data.size()).require()
    with working("Reading the data"):
        if team.count > 1 and isinstance(config.data, Transactions):
            panel = config.data.load_share(config.seed, team)
        else:
            panel = config.data.load(config.seed)
    config.model.check(panel)
    if not getattr(config.model, "incidence", False):
        panel = replace(panel, shopping=None)  # its price log may be as large as the shelves
    _needs_of(config, panel).require()
    return panel


def forecast(config: Config, panel: Panel) -> list[tuple[str, str]]:
    """Lines for a summary, each with its heading."""
    needs, limit = _needs_of(config, panel), memory_limit()
    time = f"unknown for inference={config.inference.name}"
    if isinstance(config.inference, SVI):
        most = config.inference.max_steps
        usual = min(USUAL_STEPS, most)
        time = f"about {_duration(needs.seconds(usual))} of CPU time for {usual:,} steps"
        if most > usual:
            time += f", and {_duration(needs.seconds(most))} if it takes all {most:,}"
    memory = f"about {amount(needs.bytes)}; {limit.source} {amount(limit.bytes)}"
    return [("Memory", memory), ("Time", time)]


def _needs_of(config: Config, panel: Panel) -> Resources | StoreResources:
    return StoreResources(panel) if panel.tills else _needs(config, Size.of(panel, trips=True))


def _needs(config: Config, size: Size) -> Resources:
    return Resources(size, config.model, config.inference)


def _duration(seconds: float) -> str:
    scale, unit = (1, "s") if seconds < 100 else (60, "min") if seconds < 6000 else (3600, "h")
    return f"{float(f'{seconds / scale:.2g}'):,g} {unit}"

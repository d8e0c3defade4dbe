"""`dyndemand planner`: the promotion calendar in a browser."""

from argparse import Namespace
from pathlib import Path

from dyndemand.cli.shared.flags import Commands, add_command, add_run, add_scale
from dyndemand.cli.shared.reading import add_overrides, opened
from dyndemand.errors import InputError, require
from dyndemand.progress import working
from dyndemand.runs.locate import open_run

_MOST_WEEKS = 104
_EXAMPLES = """\
examples:
  dyndemand planner RUN --costs costs.csv
  dyndemand planner RUN --costs costs.csv --start 2025-03-03 --weeks 26 --host 0.0.0.0
"""


def register(commands: Commands) -> None:
    purpose = "serve a page for planning promotions, which needs no terminal"
    parser = add_command(commands, "planner", _serve, purpose, _EXAMPLES)
    add = parser.add_argument
    add("--costs", metavar="FILE", help="category, product, cost; they can also be uploaded")
    add("--plans", default="plans", metavar="FOLDER", help="where plans are kept; default: plans")
    add("--port", type=int, default=8050, help="0 takes a free one; default: %(default)s")
    add("--host", help="share the page on this address, behind a token; default: only 127.0.0.1")
    add("--start", metavar="DAY", help="default: the day after the data end")
    add("--weeks", type=int, default=13, metavar="N", help="of the calendar; default: %(default)s")
    add("--category", action="append", help="serve only this one; can be repeated")
    add("--since", metavar="RUN", help="for What changed; default: the run that was served before")
    add("--prices", metavar="FILE", help="a future price list; by default regular prices hold")
    add_scale(parser)
    add("--supported", action="store_true", help="deals come with the usual, unrecorded displays")
    add("--draws", type=int, metavar="N", help="of the posterior")
    add_run(parser)
    add_overrides(parser)


def _serve(arguments: Namespace) -> None:
    from dyndemand.planner.desk import Terms
    from dyndemand.planner.folder import Folder
    from dyndemand.planner.guards import LOOPBACK, Access
    from dyndemand.planner.office import Office, Served
    from dyndemand.planner.server import link, listening, server_of

    require(
        1 <= arguments.weeks <= _MOST_WEEKS,
        f"--weeks is {arguments.weeks}. Set it to a number from 1 to {_MOST_WEEKS}.",
    )
    scale = _file(arguments.scale) if isinstance(arguments.scale, str) else arguments.scale
    terms = Terms(
        weeks=arguments.weeks,
        start=arguments.start,
        categories=arguments.category,
        prices=_file(arguments.prices),
        draws=arguments.draws,
        scale=scale,
        supported=arguments.supported,
    )
    host = LOOPBACK if arguments.host is None else arguments.host
    with listening(host, arguments.port) as listener:
        fit, folder = opened(arguments), Folder(Path(arguments.plans))
        access = Access(host, None if arguments.host is None else folder.token())
        since = _since(arguments)
        served = Served(_lasting_name(arguments.run), _flags(arguments), arguments.uri, since)
        with working("Preparing the forecasts"):
            office = Office(fit, served, folder, terms, _file(arguments.costs))
        server, costs = server_of(office, access, listener), office.desk.costs
        print(f"Plans are kept in {folder.path}.")
        if costs is not None and costs.file != _file(arguments.costs):
            print(f"The costs are the newest ones, which were uploaded as {costs.name}.")
        print(
            f"The planner is ready. Ctrl-C stops it. Open\n  {link(access, listener)}", flush=True
        )
        server.run()


def _file(name: str | None) -> Path | None:
    return None if name is None else Path(name).expanduser().absolute()


def _lasting_name(run: str) -> str:
    """A folder by its whole path, with links followed, since `latest` may soon be another run."""
    folder = Path(run).expanduser()
    return str(folder.resolve()) if folder.exists() else run


def _since(arguments: Namespace) -> str | None:
    """The run is opened now, so that a slip in its name is not left for the page's users."""
    if arguments.since is None:
        return None
    try:
        open_run(arguments.since, arguments.uri)
    except InputError as error:
        raise InputError(f"Cannot use --since. {error}") from error
    return _lasting_name(arguments.since)


def _flags(arguments: Namespace) -> list[str]:
    """A store's address is left out, since it may hold a password."""
    imports = [word for module in arguments.imports for word in ("--import", module)]
    return [*arguments.overrides, *imports]

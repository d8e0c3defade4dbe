"""The commands. Each imports what it needs when it runs, so that `--help` answers at once."""

import argparse
import os
import sys
from collections.abc import Sequence
from pathlib import Path

import dyndemand
from dyndemand.errors import DyndemandError
from dyndemand.runs.imports import preload
from dyndemand.runs.signals import stoppable
from dyndemand.runs.tracking.address import redact, tracking_uri

_EXAMPLES = """\
examples:
  dyndemand train model=static_factor data.consumers=1000 seed=1
  dyndemand train data=transactions data.purchases=purchases.csv data.prices=prices.csv
  dyndemand train -m model=dynamic_factor,static_factor seed=0,1
  dyndemand train -m seed=0,1 rerun=true            run jobs again that have finished before
  dyndemand train data=transactions --cfg job       list every key and its value
"""
_PREDICT_EXAMPLES = """\
examples:
  dyndemand predict RUN --purchases new.csv --prices prices.csv --out predictions.csv
  dyndemand predict RUN --prices next_week.csv --out next.csv
"""


def main(argv: Sequence[str] | None = None) -> None:
    arguments = _parse(sys.argv[1:] if argv is None else list(argv))
    try:
        with stoppable():
            arguments.command(arguments)
    except DyndemandError as error:
        sys.exit(f"Error: {redact(str(error))}")
    except MemoryError:
        sys.exit("Error: Out of memory. `dyndemand check` says what needs it, and what to change.")
    except KeyboardInterrupt as stop:
        print("Interrupted.", file=sys.stderr)
        sys.exit(getattr(stop, "exit_code", 130))
    except BrokenPipeError:
        # The reader, such as `head`, has left. Python would complain again as it exits.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(141)


def _parse(argv: list[str]) -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        prog="dyndemand",
        description="Consumer demand with habits, estimated from loyalty-card and scanner data.",
        epilog=_EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {dyndemand.__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)

    def add(name: str, command: object, purpose: str, epilog: str = "") -> argparse.ArgumentParser:
        added = commands.add_parser(
            name,
            help=purpose,
            description=f"{purpose[0].upper()}{purpose[1:]}.",
            epilog=epilog,
            formatter_class=parser.formatter_class,
        )
        added.set_defaults(command=command)
        return added

    train = add("train", _train, "fit a model, and track the run in MLflow", _EXAMPLES)
    check = add("check", _check, "read and validate the data, without fitting")
    for configured in (train, check):
        configured.add_argument("overrides", nargs="*", metavar="KEY=VALUE", help="Hydra overrides")
        configured.add_argument(
            "--config-dir", "-cd", metavar="FOLDER", help="a folder of further config files"
        )
    train.add_argument(
        "-m", "--multirun", action="store_true", help="run every combination of KEY=A,B"
    )
    train.add_argument(
        "-c", "--cfg", choices=("job", "hydra", "all"), help="show the config without running"
    )
    train.add_argument("--resolve", action="store_true", help="with --cfg, fill in interpolations")
    shared = train.add_argument_group("one fit on several processes, each with the same command")
    shared.add_argument("--coordinator", metavar="HOST:PORT", help="where process 0 listens")
    shared.add_argument("--processes", type=int, metavar="N", help="default: SLURM's tasks")
    shared.add_argument("--rank", type=int, metavar="K", help="from 0; default: SLURM's")

    compare = add("compare", _compare, "write the tables and figures of a sweep")
    compare.add_argument("experiment", metavar="EXPERIMENT", help="the sweep's tracking.experiment")
    compare.add_argument("--out", metavar="FOLDER", help="default: outputs/compare/EXPERIMENT")

    predict = add("predict", _predict, "predict new purchases, or the next", _PREDICT_EXAMPLES)
    scenario = add("scenario", _scenario, "follow the shares after a change of prices or products")
    substitution = add("substitution", _substitution, "write elasticities and diversion ratios")
    optimize = add("optimize", _optimize, "find the prices that maximise one owner's profit")
    merger = add("merger", _merger, "recover marginal costs, and find the prices after a merger")
    readers = (predict, scenario, substitution, optimize, merger)
    for fitted in readers:
        fitted.add_argument("run", metavar="RUN", help="a run's or model's folder, or a run id")
    _add_predict_arguments(predict)
    scenario.add_argument("changes", metavar="CHANGES", help="a table of what changes, and when")
    scenario.add_argument(
        "--trips", type=int, default=10, metavar="N", help="how far ahead; default: %(default)s"
    )
    substitution.add_argument("--category", metavar="C", help="default: all")
    _add_pricing_arguments(optimize, merger)
    for analysis in (scenario, substitution, optimize, merger):
        analysis.add_argument("--out", required=True, metavar="FOLDER")

    upload = add("upload", _upload, "send a finished run's folder to MLflow")
    upload.add_argument("folder", metavar="FOLDER", help="the run's folder")
    upload.add_argument("--uri", help="the store; by default the one in which the run began")

    ui = add("ui", _ui, "serve MLflow's UI on 127.0.0.1")
    ui.add_argument("--port", type=int, default=5000, help="default: %(default)s")
    for reader in (compare, *readers, ui):
        reader.add_argument("--uri", help="the store; by default the one that `train` uses")

    if argv and argv[0] in commands.choices:
        # Subparsers cannot take flags between positionals, as in `seed=0,1 -m model=...`.
        return commands.choices[argv[0]].parse_intermixed_args(argv[1:])
    return parser.parse_args(argv or ["--help"])


def _add_predict_arguments(predict: argparse.ArgumentParser) -> None:
    files = {
        "--purchases": "what to predict; without it, each consumer's next purchase",
        "--prices": "the prices; a long or wide file of purchases has its own",
        "--demographics": "of new consumers",
        "--attributes": "of new products",
    }
    for flag, purpose in files.items():
        predict.add_argument(flag, metavar="FILE", help=purpose)
    predict.add_argument("--out", required=True, metavar="FILE", help="a .csv or .parquet file")
    predict.add_argument(
        "--next", action="store_true", help="predict the purchase that follows --purchases"
    )
    predict.add_argument("--store", help="whose prices the next purchase meets")
    predict.add_argument(
        "overrides",
        nargs="*",
        default=[],
        metavar="KEY=VALUE",
        help="where the files differ from the run's, as in data.columns.consumer=household",
    )


def _add_pricing_arguments(
    optimize: argparse.ArgumentParser, merger: argparse.ArgumentParser
) -> None:
    optimize.add_argument(
        "--costs",
        required=True,
        metavar="FILE",
        help="category, product, cost; optionally owner, lower, upper, fixed",
    )
    optimize.add_argument("--owner", help="whose prices to set, if the costs name several")
    optimize.add_argument(
        "--min-volume", type=float, metavar="SHARE", help="0.95 keeps 95%% of a category's units"
    )
    merger.add_argument("--owners", required=True, metavar="FILE", help="category, product, owner")
    merger.add_argument(
        "--new-owners", metavar="FILE", help="what changes hands; without it, only the costs"
    )
    for parser, horizon in ((optimize, "long_run"), (merger, None)):
        parser.add_argument(
            "--horizon",
            choices=("next_trip", "long_run"),
            default=horizon,
            help=f"default: {horizon or 'both'}",
        )
        parser.add_argument("--draws", type=int, metavar="N", help="of the posterior")


def _train(arguments: argparse.Namespace) -> None:
    preload("dyndemand.runs.launch")
    from dyndemand.runs import launch

    overrides = launch.prepared(arguments.overrides, arguments.config_dir)
    if arguments.cfg:
        launch.show(overrides, arguments.cfg, arguments.resolve)
    elif (arguments.coordinator, arguments.processes, arguments.rank) != (None, None, None):
        from dyndemand.runs.processes import train_together

        place = arguments.coordinator, arguments.processes, arguments.rank
        train_together(overrides, arguments.multirun, *place)
    else:
        launch.train(overrides, arguments.multirun)


def _check(arguments: argparse.Namespace) -> None:
    preload("dyndemand.runs.launch")
    from dyndemand.runs import launch

    launch.check(launch.prepared(arguments.overrides, arguments.config_dir))


def _compare(arguments: argparse.Namespace) -> None:
    preload("dyndemand.cli.compare")
    from dyndemand.cli.compare import compare_sweep

    print(compare_sweep(arguments.experiment, arguments.out, arguments.uri))


def _predict(arguments: argparse.Namespace) -> None:
    preload("dyndemand.cli.predict")
    from dyndemand.cli.predict import Request, write_predictions

    given = {key: value for key, value in vars(arguments).items() if key != "command"}
    print(write_predictions(Request(**given)))


def _scenario(arguments: argparse.Namespace) -> None:
    preload("dyndemand.runs.locate", "dyndemand.cli.scenario")
    from dyndemand.cli.scenario import write_scenario
    from dyndemand.runs.locate import open_run

    fit = open_run(arguments.run, arguments.uri)
    print(write_scenario(fit, Path(arguments.changes), arguments.trips, Path(arguments.out)))


def _substitution(arguments: argparse.Namespace) -> None:
    preload("dyndemand.runs.locate", "dyndemand.cli.scenario")
    from dyndemand.cli.scenario import write_substitution
    from dyndemand.runs.locate import open_run

    fit = open_run(arguments.run, arguments.uri)
    print(write_substitution(fit, Path(arguments.out), arguments.category))


def _optimize(arguments: argparse.Namespace) -> None:
    preload("dyndemand.runs.locate", "dyndemand.cli.optimize")
    from dyndemand.cli.optimize import write_optimum
    from dyndemand.runs.locate import open_run

    fit = open_run(arguments.run, arguments.uri)
    options = {key: vars(arguments)[key] for key in ("horizon", "owner", "min_volume", "draws")}
    print(write_optimum(fit, arguments.costs, Path(arguments.out), **options))


def _merger(arguments: argparse.Namespace) -> None:
    preload("dyndemand.runs.locate", "dyndemand.cli.optimize")
    from dyndemand.cli.optimize import write_merger
    from dyndemand.runs.locate import open_run

    fit, tables = open_run(arguments.run, arguments.uri), (arguments.owners, arguments.new_owners)
    options = {"horizon": arguments.horizon, "draws": arguments.draws}
    print(write_merger(fit, *tables, Path(arguments.out), **options))


def _upload(arguments: argparse.Namespace) -> None:
    preload("dyndemand.runs.tracking.upload")
    from dyndemand.runs.tracking.upload import upload

    print(upload(arguments.folder, arguments.uri))


def _ui(arguments: argparse.Namespace) -> None:
    from dyndemand.runs.tracking.store import mend
    from dyndemand.runs.tracking.ui import serve

    mend(tracking_uri(arguments.uri))
    serve(arguments.uri, arguments.port)

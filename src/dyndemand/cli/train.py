"""`dyndemand train` and `dyndemand check`, which both start from a config."""

from argparse import Namespace
from contextlib import nullcontext

from dyndemand.cli.shared.flags import Commands, add_command, add_import
from dyndemand.runs.compiled import compiling_ahead
from dyndemand.runs.imports import preload

EXAMPLES = """\
examples:
  dyndemand train model=static_factor data.consumers=1000 seed=1
  dyndemand train data=transactions data.purchases=purchases.csv data.prices=prices.csv
  dyndemand train -m model=dynamic_factor,static_factor seed=0,1
  dyndemand train -m seed=0,1 rerun=true            run jobs again that have finished before
  dyndemand train data=transactions --cfg job       list every key and its value
"""


def register(commands: Commands) -> None:
    purpose = "fit a model, and track the run in MLflow"
    train = add_command(commands, "train", _train, purpose, EXAMPLES)
    check = add_command(commands, "check", _check, "read and validate the data, without fitting")
    for parser in (train, check):
        parser.add_argument("overrides", nargs="*", metavar="KEY=VALUE", help="Hydra overrides")
        parser.add_argument(
            "--config-dir", "-cd", metavar="FOLDER", help="a folder of further config files"
        )
    train.add_argument(
        "-m", "--multirun", action="store_true", help="run every combination of KEY=A,B"
    )
    train.add_argument(
        "-c", "--cfg", choices=("job", "hydra", "all"), help="show the config without running"
    )
    train.add_argument("--resolve", action="store_true", help="with --cfg, fill in interpolations")
    add_import(train)
    shared = train.add_argument_group("one fit on several processes, each with the same command")
    shared.add_argument("--coordinator", metavar="HOST:PORT", help="where process 0 listens")
    shared.add_argument("--processes", type=int, metavar="N", help="default: SLURM's tasks")
    shared.add_argument("--rank", type=int, metavar="K", help="from 0; default: SLURM's")


def _train(arguments: Namespace) -> None:
    is_one_fit = not (arguments.cfg or arguments.multirun or arguments.coordinator)
    with compiling_ahead() if is_one_fit else nullcontext():
        _launch(arguments)


def _launch(arguments: Namespace) -> None:
    preload("dyndemand.runs.launch")
    from dyndemand.runs import launch

    overrides = launch.prepared(arguments.overrides, arguments.config_dir)
    place = arguments.coordinator, arguments.processes, arguments.rank
    if arguments.cfg:
        launch.show(overrides, arguments.cfg, arguments.resolve)
    elif place != (None, None, None):
        from dyndemand.runs.processes import train_together

        train_together(overrides, arguments.multirun, *place)
    else:
        launch.train(overrides, arguments.multirun)


def _check(arguments: Namespace) -> None:
    preload("dyndemand.runs.launch")
    from dyndemand.runs import capacity, launch, summary

    config = launch.configured(launch.prepared(arguments.overrides, arguments.config_dir))
    panel = capacity.load_panel(config)
    print(summary.of_check(panel, capacity.forecast(config, panel)))

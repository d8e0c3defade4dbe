"""A command."""

from dyndemand.cli.shared.flags import Commands


def register(commands: Commands) -> None:
    pass

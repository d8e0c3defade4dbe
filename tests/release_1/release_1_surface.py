"""Descriptions of the public surface: signatures, config keys and flags."""

import inspect
import re
from functools import cached_property

import yaml
from release_1_commands import flattened, run

import dyndemand as dd

PROPERTY = "property"


def signature_of(name):
    """A line of `name, kind, default` for each parameter of `fit` or `Fit.predict`, say."""
    owner, _, member = name.rpartition(".")
    if owner and isinstance(
        inspect.getattr_static(getattr(dd, owner), member), property | cached_property
    ):
        return PROPERTY
    found = getattr(getattr(dd, owner) if owner else dd, member)
    parameters = inspect.signature(found).parameters.values()
    return {
        p.name: f"{p.kind.name}{'' if p.default is p.empty else f' = {p.default!r}'}"
        for p in parameters
    }


def config_of(choice):
    return flattened(yaml.safe_load(run(f"train {choice} --cfg job")))


def flags_of(command):
    """The flags in a command's help, each with its choices, and its positional arguments."""
    text = re.sub(r"\x1b\[[\d;]*m", "", run(f"{command} --help"))  # Python 3.14 adds colour
    flags, positional = {}, []
    for line in re.findall(r"^  (\S.*?)(?:  .*)?$", text.partition("examples:")[0], re.M):
        if line.startswith("-"):
            choices = re.search("{(.*?)}", line)
            for flag in re.findall(r"(?:^|, )(--?[\w-]+)", line):
                flags[flag] = choices[1].split(",") if choices else []
        else:
            positional.append(line)
    return {"flags": flags, "positional": positional}

"""A warning that is a string to its reader, and has a kind for the pages that explain it."""

import yaml


class Caveat(str):
    """`subject` names the products or the categories that it is about, if it is not about all."""

    kind: str
    subject: str

    def __new__(cls, message: str, kind: str = "", subject: str = "") -> "Caveat":
        caveat = super().__new__(cls, message)
        caveat.kind, caveat.subject = kind, subject
        return caveat


# YAML goes by the exact type, and programs write a fit's warnings as the text that they are.
for dumper in (yaml.SafeDumper, yaml.Dumper):
    dumper.add_representer(Caveat, lambda writer, text: writer.represent_str(text[:]))

"""A warning that is a string to its reader, and has a kind for the pages that explain it."""


class Caveat(str):
    """`subject` names the products or the categories that it is about, if it is not about all."""

    kind: str
    subject: str

    def __new__(cls, message: str, kind: str = "", subject: str = "") -> "Caveat":
        caveat = super().__new__(cls, message)
        caveat.kind, caveat.subject = kind, subject
        return caveat

"""What a column's name says about the times in it."""

import re

from dyndemand.readers.tables.rows import squeezed, words_of


def _any_of(words: str) -> frozenset[str]:
    return frozenset(words.split())


_YEAR = _any_of("year yr yyyy fy jahr année annee año ano anno jaar")
_KINDS_OF_YEAR = _any_of("iso calendar cal fiscal sales sale no nr num id")
_PERIODS = {
    "week": _any_of("week wk ww kw cw woche semaine semana settimana yearweek weeknum isoweek"),
    "month": _any_of("month mth monat mois mes mese maand yearmonth"),
}
_BOUNDS = {
    "start": _any_of(
        "start starts starting begin begins beginning commencing from first since von ab beginn "
        "debut début inicio desde"
    ),
    "end": _any_of(
        "end ends ending finish to until till thru through last stop expiry expires expiration bis "
        "ende fin hasta"
    ),
}
_TIMES = _any_of("date dt day time timestamp period quarter datum fecha").union(*_PERIODS.values())
_ENDING = re.compile(r"w/?\.?e\.?(date|dt)?|(week|wk)end(ing|ed|s)?(date|dt|day)?|wochenende")
_LENGTHS = _any_of("dates days weeks wks months periods duration dauer laufzeit when")
_FILLERS = _any_of(
    "valid validity effective eff active promo promotion deal offer sale plan event campaign "
    "on at of de no nr id gültig gueltig aktion"
)


def is_year(header: str) -> bool:
    """Not `birth_year` or `launch_year`."""
    words = [word for word in words_of(header) if word not in _KINDS_OF_YEAR]
    return len(words) == 1 and words[0] in _YEAR


def period_named(header: str) -> str | None:
    """Either "week" or "month"."""
    named = [period for period, names in _PERIODS.items() if names.intersection(_parted(header))]
    return named[0] if len(named) == 1 else None


def bound_named(header: str) -> str | None:
    """It is "start" for a name such as `valid_from`, and "end" for one such as `EndDate`."""
    words = _parted(header)
    telling = [word for word in words if word not in _TIMES | _FILLERS]
    if not telling and "effective" in words:
        return "start"
    if {"first", "last"}.intersection(words) and _FILLERS.intersection(words):
        return None  # as in last_sale_date
    for bound, names in _BOUNDS.items():
        if len(telling) == 1 and telling[0] in names:
            return bound
    return None


def names_the_end(header: str) -> bool:
    """Of a column that dates weeks, such as `week_ending` or `WE`."""
    return bound_named(header) == "end" or bool(_ENDING.fullmatch(squeezed(header)))


def labels_a_period(header: str) -> bool:
    """`week_ending` names a whole week by its last day, whereas `end_week` names an end."""
    words = _parted(header)
    return len(words) > 1 and period_named(words[0]) is not None and words[1] not in ("from", "to")


def is_about_time(header: str) -> bool:
    timely = (_TIMES | _LENGTHS).intersection(_parted(header))
    return bool(timely or bound_named(header) or is_year(header))


def _parted(header: str) -> list[str]:
    """Its words, also those of STARTDATE and validto."""
    whole = squeezed(header)
    for bound in sorted(_BOUNDS["start"] | _BOUNDS["end"]):
        for pair in ([bound, whole.removeprefix(bound)], [whole.removesuffix(bound), bound]):
            if "".join(pair) == whole and (_TIMES | _FILLERS).intersection(pair):
                return pair
    return words_of(header)

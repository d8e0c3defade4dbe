"""The report of a fit: one HTML file that needs nothing else."""

from dataclasses import replace
from importlib.metadata import version
from os import PathLike
from pathlib import Path
from typing import Any

import jinja2

from dyndemand.api import Fit
from dyndemand.errors import InputError, require
from dyndemand.files import write_text
from dyndemand.panel.diagnosis import WARNING, is_finding
from dyndemand.panel.diagnosis.overview import name_of, span_of
from dyndemand.report import formats
from dyndemand.report.plain_words import meanings, plain_words
from dyndemand.report.sections import (
    backtest,
    calibration,
    card_holders,
    checks,
    consumers,
    convergence,
    data,
    elasticities,
    form,
    incidence,
    instruments,
    maps,
    price_tests,
    scores,
    substitution,
)
from dyndemand.report.sections.base import Subject
from dyndemand.report.sections.beyond import across, stockouts

# In the order of the page. A module's `section` returns None where it does not apply to the fit.
SECTIONS = (
    *(elasticities, substitution, maps, incidence, across, stockouts, backtest, card_holders),
    *(price_tests, consumers, checks, instruments, form, data, scores, calibration, convergence),
)
_OF_UNITS = (elasticities, substitution, incidence, backtest)  # which any totals answer for
_OF_HOUSEHOLDS = (maps, consumers, scores, calibration)
_FILTERS = (
    *(formats.number, formats.significant, formats.amount, formats.percent, formats.counted),
    *(formats.chance, formats.probability, meanings, plain_words),
)


def write_report(fit: Fit, path: str | PathLike[str], title: str | None = None) -> None:
    """Write a page with the fit's verdict, its main findings and the evidence for them.

    The page is one HTML file that needs nothing else. It appears whole or not at all.

    Parameters
    ----------
    fit : Fit
        The fitted model.
    path : str or path
        The file to write. One that exists is replaced, and missing folders are made.
    title : str, optional
        The page's heading. By default it names the categories, the period and the households.

    Returns
    -------
    None
        The page is in the file.

    Raises
    ------
    InputError
        If `fit` is not a `Fit`, or `path` cannot be written.
    DiskFullError
        If there is no room for the file.

    Examples
    --------
    >>> from pathlib import Path
    >>> import dyndemand as dd
    >>> dd.write_report(fit, "report.html", title="Milk")
    >>> "<h1>Milk</h1>" in Path("report.html").read_text(encoding="utf-8")
    True
    """
    require(isinstance(fit, Fit), f"A Fit is needed, not a {type(fit).__name__}. See dd.fit().")
    subject = Subject(fit)
    chain = subject if fit.totals is None else Subject(fit.totals)
    about = {module: chain if module in _OF_UNITS else subject for module in SECTIONS}
    sections = [
        replace(section, content={**section.content, "subject": own})
        for module, own in about.items()
        if not (own.of_stores and module in _OF_HOUSEHOLDS) and (section := module.section(own))
    ]
    doubts = [*fit.warnings(), *(doubt for each in sections for doubt in each.doubts)]
    doubts.sort(key=lambda doubt: not is_finding(WARNING + doubt))
    title, scope = (title, "") if title else name_of(fit.panel)
    content = {"subject": subject, "sections": sections, "readings": data.readings(fit.panel)}
    page = render("page.html", title, fit, doubts, scope=scope, **content)
    try:
        write_text(Path(path), page)
    except OSError as error:
        raise InputError(
            f"Cannot write the report to {path}: {error.strerror}. Name a file that you may write."
        ) from error


def render(template: str, title: str, fit: Fit, doubts: list[str], **content: Any) -> str:
    """A page about a fit, with the doubts at its top and the version at its foot."""
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("dyndemand.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    templates.filters |= {function.__name__: function for function in _FILTERS}
    templates.globals["span_of"] = span_of
    page, release = templates.get_template(template), version("dyndemand")
    return page.render(
        title=title, fit=fit, doubts=list(dict.fromkeys(doubts)), version=release, **content
    )

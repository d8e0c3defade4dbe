"""However a table is ordered and written, it gives the same panel."""

import csv
import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import dyndemand as dd
from dyndemand.cli import main
from dyndemand.panel.ragged import order_by, ranks

NAMES = ["Crème; fraîche", 'Müsli, 12"', "007"]
SWAP = str.maketrans(",.", ".,")
NUMBERS = {
    "plain": str,
    "dollars": "${:,.2f}".format,
    "euros": lambda x: f"{x:,.2f} €".translate(SWAP),
    "spaces": lambda x: f"{x:,.2f}".translate(SWAP).replace(".", "\xa0"),
}
DATES = ["%Y-%m-%d", "%d.%m.%Y", "%m/%d/%Y 12:00 AM", "%d %b %y", "serial"]
STYLES = st.fixed_dictionaries(
    {
        "seed": st.integers(0, 10**6),
        "separator": st.sampled_from(",;\t"),
        "encoding": st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
        "numbers": st.sampled_from(list(NUMBERS)),
        "dates": st.sampled_from(DATES),
        "flags": st.sampled_from([("0", "1"), ("FALSE", "TRUE"), ("no", "yes")]),
        "newline": st.sampled_from(["\n", "\r\n"]),
        "dressed": st.booleans(),
    }
)


def choices(seed):
    """A long table with unequal histories, occasion ids that restart, and unequal choice sets."""
    rng = np.random.default_rng(seed)
    rows = [
        (consumer, occasion, pd.Timestamp(2024, 1, 13) + pd.Timedelta(days=3 * occasion), product)
        for consumer, trips in (("NA", 1), ("0042", 4), ("9" * 19, 9), ("Zoé", 6))
        for occasion in range(1, trips + 1)
        for product in NAMES
    ]
    long = pd.DataFrame(rows, columns=["consumer", "occasion", "time", "product"])
    chosen = np.eye(3, dtype=bool)[rng.integers(3, size=len(long) // 3)].ravel()
    available = chosen | (rng.random(len(long)) < 0.6)
    price = np.where(available, rng.integers(100, 300_000, len(long)) / 100, np.nan)
    return long.assign(category="thé", price=price, chosen=chosen, available=available)


def tables(layout, long):
    bought = long[long["chosen"]]
    if layout == "long":
        return [long]
    if layout == "wide":
        wide = long.pivot(index=["consumer", "time"], columns="product")[["price", "available"]]
        wide = wide.set_axis([".".join(pair) for pair in wide], axis=1).infer_objects()
        choice = bought.set_index(["consumer", "time"])["product"]
        return [wide.assign(choice=choice, category="thé").reset_index()]
    purchases = bought[["consumer", "time", "category", "product"]]
    if layout == "paid":
        return [purchases.assign(price=bought["price"])]
    prices = long[["category", "product", "time", "price", "available"]]
    return [purchases.assign(store=long["consumer"]), prices.assign(store=long["consumer"])]


def spelled(values, style):
    if values.dtype == bool:
        return [style["flags"][value] for value in values]
    if values.dtype == float:
        return values.map(NUMBERS[style["numbers"]], na_action="ignore").fillna("")
    if values.dtype.kind != "M":
        return values
    if style["dates"] == "serial":
        return (values - pd.Timestamp(1899, 12, 30)).dt.days
    return values.dt.strftime(style["dates"])


def export(table, path, style):
    table = table.sample(frac=1, random_state=style["seed"])
    rows = [list(table), *zip(*(spelled(table[name], style) for name in table), strict=True)]
    if style["dressed"]:
        header = [name if "." in name else f" {name.upper()} " for name in table]
        total = ["Total", *[""] * (len(header) - 2), "99"]
        rows = [["Export"], [], header, *rows[1:3], [], *rows[3:], total]
        rows = [[*row, ""] for row in rows]
    text = io.StringIO()
    csv.writer(text, delimiter=style["separator"], lineterminator=style["newline"]).writerows(rows)
    path.write_bytes(text.getvalue().encode(style["encoding"]))
    return path


@pytest.mark.parametrize("layout", ["transactions", "paid", "long", "wide"])
@settings(max_examples=10, deadline=None, derandomize=True, database=None, phases=[Phase.generate])
@given(STYLES)
def test_order_separator_encoding_and_formats_leave_the_panel_unchanged(
    tmp_path_factory, layout, style
):
    read = {"long": dd.read_long, "wide": dd.read_wide}.get(layout, dd.read_transactions)
    clean, folder = tables(layout, choices(style["seed"])), tmp_path_factory.mktemp("export")
    paths = [export(table, folder / f"{n}.csv", style) for n, table in enumerate(clean)]
    assert read(*paths).fingerprint == read(*clean).fingerprint


def test_traits_take_local_numbers_too(tmp_path):
    people = pd.DataFrame({"consumer": ["NA", "0042", "Zoé"], "income": [50000, 1234.5, None]})
    (path := tmp_path / "x.csv").write_text("consumer;income\nNA;50.000\n0042;1.234,50\nZoé;n/a")
    read = [dd.read_long(choices(0), demographics=source) for source in (people, path)]
    assert read[0].fingerprint == read[1].fingerprint


def test_check_shows_what_was_understood(tmp_path, monkeypatch, capsys):
    long = choices(0).rename(columns={"consumer": "card"}).assign(aisle=3)
    long["time"] = long["occasion"].map("{:02}/01/2024".format)
    long.to_csv(tmp_path / "x.csv", sep=";", decimal=",", index=False)
    monkeypatch.chdir(tmp_path)
    command = ["check", "data=long", "data.path=x.csv"]
    for advice in ("data.columns.consumer=card", "data.format.time=day_first"):
        with pytest.raises(SystemExit, match=advice):
            main(command)
        command.append(advice)
    main(command)
    shown = capsys.readouterr().out
    for phrase in (
        *("Read 60 rows of x.csv", "semicolons", "card (as consumer)", "time: dates, day first"),
        *("price: numbers with a decimal comma", "aisle: not used", "2024-01-01 to 2024-01-09"),
        *("on offer per purchase: 1 to 3", "consumers with a single purchase: 1"),
    ):
        assert phrase in shown


@pytest.mark.parametrize("spans", [(3, 4), (3, 2**40, 2**40, 2), (2**62, 3), (1, 10**6)])
def test_packed_keys_sort_as_numpy_does(spans):
    rng = np.random.default_rng(0)
    keys = [rng.choice(rng.integers(-span, span, 5), 200) for span in spans]
    for given_keys in (keys, [keys[0], rng.choice([0.5, 1.5], 200), *keys[1:]]):
        assert list(order_by(*given_keys)) == list(np.lexsort(given_keys[::-1]))
        expected = pd.DataFrame(dict(enumerate(given_keys))).groupby([*range(len(given_keys))])
        assert list(ranks(*given_keys)) == list(expected.ngroup())

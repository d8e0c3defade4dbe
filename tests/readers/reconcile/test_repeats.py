"""Lines that the data hold more than once."""

import numpy as np
import pandas as pd
import pytest
from shop import assert_alike, both, clean, finding, findings, read, shop, units

import dyndemand as dd


def numbered(lines):
    return lines.assign(trip=1000 * lines["consumer"] + lines["time"].dt.day_of_year)


def overlapping(lines, first="2024-06-01", last="2024-06-30"):
    return lines[lines["time"] <= last], lines[lines["time"] >= first]


def exported(folder, *tables):
    for number, table in enumerate(tables, 1):
        table.to_csv(folder / f"export{number}.csv", index=False)
    return folder


def scanned_twice(lines):
    return pd.concat([lines, lines.sample(frac=0.2, random_state=0)]).sort_values("time")


@pytest.mark.parametrize(
    ("written", "first"),
    [(numbered, "2024-06-01"), (pd.DataFrame.copy, "2024-06-30"), (scanned_twice, "2024-01-01")],
)
def test_the_days_that_two_exports_share_count_once(tmp_path, written, first):
    lines, prices = shop()
    lines = written(lines)
    panel = read(exported(tmp_path, *overlapping(lines, first)), prices)
    assert_alike(panel, read(lines, prices))
    shared = lines["time"].between(first, "2024-06-30").sum()
    assert f"another file holds too: {shared:,}" in finding(panel)
    assert "export2.csv" in finding(panel)


def test_three_exports_may_overlap(tmp_path):
    lines, prices = shop()
    tables = (lines[lines["time"] <= f"2024-0{month}-28"] for month in (3, 5, 8))
    assert_alike(read(exported(tmp_path, *tables), prices), clean())


def test_the_exports_may_be_written_differently(tmp_path):
    lines, prices = shop()
    first, second = overlapping(numbered(lines))
    first.to_csv(tmp_path / "a.csv", index=False)
    second = second.sample(frac=1, random_state=0).assign(exported_on="2024-08-01")
    second.iloc[:, ::-1].to_csv(tmp_path / "b.csv", index=False, sep=";", float_format="%.3f")
    assert_alike(read(tmp_path, prices), clean())


@pytest.mark.parametrize(
    ("written", "first"),
    [(numbered, "2024-06-01"), (pd.DataFrame.copy, "2024-06-28"), (scanned_twice, "2024-01-01")],
)
def test_exports_that_were_pasted_together_count_once(written, first):
    lines, prices = shop()
    lines = written(lines)
    panel = read(pd.concat(overlapping(lines, first)), prices)
    assert_alike(panel, read(lines, prices))
    assert "to 30 June 2024" in finding(panel)


def test_one_store_may_have_been_exported_twice():
    lines, prices = both(shop(store="north"), shop(1, store="south"))
    again = lines[(lines["store"] == "south") & (lines["time"].dt.month == 3)]
    assert units(read(pd.concat([lines, again]), prices)) == lines["quantity"].sum()


def test_one_category_may_have_been_exported_twice():
    lines, prices = both(shop(), shop(1, category="coffee"))
    again = lines[(lines["category"] == "tea") & (lines["time"].dt.month == 3)]
    assert units(read(pd.concat([lines, again]), prices)) == lines["quantity"].sum()


def test_lines_that_are_one_unit_each_count_once(tmp_path):
    lines, prices = shop()
    single = lines.loc[lines.index.repeat(lines["quantity"])].drop(columns="quantity")
    options = {"columns": {"quantity": "row"}}
    assert not findings(read(single, prices, options))
    assert_alike(
        read(exported(tmp_path, *overlapping(single)), prices, options), read(lines, prices)
    )


def test_other_receipt_numbers_stop_with_the_choices(tmp_path):
    lines, prices = shop()
    first, second = overlapping(numbered(lines))
    exported(tmp_path, first, second.assign(trip=second["trip"] + 500))
    with pytest.raises(dd.InputError, match=r"export1.*other receipt numbers.*across_files.*=keep"):
        read(tmp_path, prices)
    assert units(read(tmp_path, prices, repeats="across_files")) == lines["quantity"].sum()
    kept = first["quantity"].sum() + second["quantity"].sum()
    assert units(read(tmp_path, prices, repeats="keep")) == kept


def test_lines_that_the_later_export_has_revised_are_not_summed(tmp_path):
    lines, prices = shop()
    first, second = overlapping(numbered(lines))
    first = first.assign(
        quantity=first["quantity"] + (first.index % 25 == 0) * first.index.isin(second.index)
    )
    assert units(read(exported(tmp_path, first, second), prices)) == lines["quantity"].sum()


def test_a_product_that_is_scanned_twice_is_summed(tmp_path):
    lines, prices = shop()
    lines = scanned_twice(lines)
    months = (own for _, own in lines.groupby(lines["time"].dt.month))
    for source in (lines, exported(tmp_path, *months)):
        assert not findings(panel := read(source, prices))
        assert units(panel) == lines["quantity"].sum()


def test_lines_that_two_files_share_by_chance_are_summed(tmp_path):
    lines, _ = shop()
    other = shop(1)[0]
    panel = read(exported(tmp_path, lines, other))
    assert not findings(panel)
    assert units(panel) == lines["quantity"].sum() + other["quantity"].sum()


def test_a_product_whose_lines_a_join_has_doubled_is_a_warning():
    lines, prices = shop()
    doubled = pd.concat([lines, lines[lines["product"] == "c"]])
    assert "such as 'c'" in finding(read(doubled, prices))
    assert_alike(read(doubled, prices, repeats="all"), clean())


def test_a_wide_table_that_is_given_twice_counts_once(tmp_path):
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.uniform(1, 2, (60, 2)).round(2), columns=["price.a", "price.b"])
    table = table.assign(consumer=np.arange(60) // 6 + 1, choice=rng.choice(["a", "b"], 60))
    assert len(dd.read_wide(exported(tmp_path, table, table)).purchases) == 60
    assert len(dd.read_wide(tmp_path, reconcile={"repeats": "keep"}).purchases) == 120

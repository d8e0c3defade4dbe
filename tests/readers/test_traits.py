import numpy as np
import pandas as pd
import pytest
from scipy.stats import zscore

import dyndemand as dd
from dyndemand.datasets.package_size import parse, sizes_of
from dyndemand.inference.base import Estimate, Posterior
from dyndemand.panel import Role
from dyndemand.posterior.new_data.merge import merge
from dyndemand.storage import saved_model as storage

PEOPLE = pd.DataFrame(
    {
        "consumer": [1, 2, 3, 4, 5, 99],
        "income": [10, 20, 4000, None, 50, 7],
        "region": ["north", "south", "north", "south", "east", "east"],
        "kids": [True, False, True, None, False, True],
        "name": list("abcdef"),
        "country": "US",
    }
)
GOODS = pd.DataFrame(
    {
        "category": ["milk"] * 3 + ["tea"] * 3,
        "product": list("abcabc"),
        "size": [500, 1000, 2000, 1, 2, 4],
        "brand": [7, 8, 9, 8, 7, 7],
        "description": ["Whole", "Skim", "Skim", "Green", None, "Whole"],
    }
)


def read(consumers=range(1, 7), goods=GOODS, time=1, **options):
    prices = goods[["category", "product"]].assign(time=0, price=1.0)
    purchases = pd.DataFrame({"consumer": consumers, "time": time}).merge(
        prices[["category", "product"]].drop_duplicates("category"), how="cross"
    )
    return dd.read_transactions(purchases, prices, split="none", **options)


def dense(traits):
    """A column per level, so that a row's effect is this times the weights."""
    design = np.zeros((len(traits), len(traits.column_of_level)))
    np.add.at(design, (np.arange(len(traits))[:, None], traits.level), traits.value)
    return design


@pytest.fixture(scope="module")
def panel():
    return read(demographics=PEOPLE, attributes=GOODS, categorical=["brand"])


def test_numbers_are_standardised_logs_and_shared_texts_are_levels(panel):
    traits = panel.demographics
    assert traits.names == ("income", "region", "kids")
    assert list(traits.level_names) == ["", "north", "south", "false", "true"]
    assert list(traits.column_of_level) == [0, 1, 1, 2, 2]
    assert (traits.level.dtype, traits.value.dtype) == (np.int32, np.float32)
    a, b, c, e = zscore(np.log([10, 20, 4000, 50]))
    expected = [[a, 1, 0, 0, 1], [b, 0, 1, 1, 0], [c, 1, 0, 0, 1], [0, 0, 1, 0, 0], [e, 0, 0, 1, 0]]
    np.testing.assert_allclose(dense(traits), [*expected, [0] * 5], atol=1e-6)


def test_sizes_are_standardised_within_a_category_and_brands_shared_across(panel):
    design = dense(panel.attributes)
    np.testing.assert_allclose(design[:, 0], np.tile(zscore([0, 1, 2]), 2), atol=1e-6)
    assert design[:, 1:].T.tolist() == [[1, 0, 0, 0, 1, 1], [0, 1, 0, 1, 0, 0]]


def test_numbers_of_any_sign_keep_their_order_and_lose_their_unit():
    balance = np.array([-30, 0, 10, 20, 50, 1e9])
    euros, cents = (
        read(demographics=pd.DataFrame({"consumer": range(1, 7), "x": x})).demographics.value[:, 0]
        for x in (balance, 100 * balance)
    )
    np.testing.assert_allclose(euros, cents, atol=1e-6)
    assert np.diff(euros).min() > 0.01  # plain standardising would leave steps of 1e-8


def test_all_that_is_left_out_is_counted(panel):
    assert {
        "Consumers without a row of demographics: 1.",
        "Unused rows of demographics, whose consumer is not in the data: 1.",
        "Demographics dropped as constant: country.",
        "Demographics dropped as text that differs in every row: name.",
        "Demographics with missing values: income (1), kids (1).",
        "Attributes with values that only one row holds, which count as missing: brand (1).",
    } <= set(panel.notes)


def test_products_have_names_to_read(panel):
    assert list(panel.product_names()) == ["Whole", "Skim (b)", "Skim (c)", "Green", "b", "Whole"]
    assert list(read().product_names()) == list("abcabc")


def test_traits_enter_the_fingerprint_and_labels_do_not(panel):
    plain = read()
    assert (plain.demographics.level.shape, plain.attributes.value.shape) == ((6, 0), (6, 0))
    assert read(attributes=GOODS.drop(columns=["size", "brand"])).fingerprint == plain.fingerprint
    others = plain, read(demographics=PEOPLE), read(demographics=PEOPLE, attributes=GOODS)
    assert len({panel.fingerprint, *(other.fingerprint for other in others)}) == 4


@pytest.mark.parametrize("suffix", ["csv", "parquet"])
def test_format_row_order_and_repeated_rows_do_not_matter(panel, tmp_path, suffix):
    paths = {name: tmp_path / f"{name}.{suffix}" for name in ("demographics", "attributes")}
    for path, table in zip(paths.values(), (PEOPLE, GOODS), strict=True):
        table = pd.concat([table, table[:2]], ignore_index=True).sample(frac=1, random_state=0)
        getattr(table.rename(columns={"description": "text"}), f"to_{suffix}")(path)
    again = read(**paths, categorical="Brand", columns={"description": "text"})
    assert (again.fingerprint, again.notes[2:]) == (panel.fingerprint, panel.notes)
    assert again.labels.equals(panel.labels)


def test_codes_are_told_from_numbers():
    table = pd.DataFrame(
        {
            "consumer": range(1, 5),
            "zip": ["02134", "02134", "10001", "10001"],
            "store": pd.Categorical([1, 1, 2, 2]),
            "persons": ["1", "1", "5+", "5+"],
            "age": ["30", "NA", "40", "50"],
        }
    )
    assert list(read(demographics=table).demographics.numeric) == [False, False, False, True]


def test_without_a_category_a_row_holds_in_every_category():
    traits = read(attributes=pd.DataFrame({"product": ["a", "c"], "eco": ["yes", "no"]})).attributes
    assert dense(traits).tolist() == [[0, 1], [0, 0], [1, 0]] * 2


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"demographics": PEOPLE.replace({"consumer": {2: 1}})}, "row 2, column 'income'.*earlier"),
        ({"attributes": GOODS.drop(columns="category")}, "row 4, column 'size'.*same product"),
        ({"demographics": PEOPLE.drop(columns="consumer")}, "no column 'consumer'"),
        ({"demographics": PEOPLE[5:]}, "No row matches"),
        ({"demographics": PEOPLE, "categorical": ["regoin"]}, "data.categorical lists 'regoin'"),
        ({"attributes": GOODS, "columns": {"description": "text"}}, "no column 'text'"),
        (
            {
                "consumers": range(20),
                "demographics": pd.DataFrame({"consumer": range(20), "age": [*range(19), "4o"]}),
            },
            "row 20, column 'age' holds '4o'",
        ),
    ],
)
def test_bad_tables_are_refused(options, message):
    with pytest.raises(dd.InputError, match=message):
        read(**options)


def saved_and_loaded(panel, folder):
    estimate = Estimate(Posterior({}, {}, {}), {}, (), np.zeros(0), np.zeros(0))
    storage.write(folder, storage.Stored(panel, dd.DynamicFactor(), dd.SVI(), 0, estimate, {}))
    return storage.read(folder).panel


def test_a_saved_panel_encodes_new_rows_as_it_did_the_old(panel, tmp_path):
    old = saved_and_loaded(panel, tmp_path)
    assert old.fingerprint == panel.fingerprint
    people = pd.DataFrame({"consumer": [1, 7, 8], "Income": [1, 20, 0], "region": "south"})
    added = [["milk", "d", 1000, 8, "Oat"], ["jam", "a", 3, 7, None], ["jam", "b", 9, 1, None]]
    goods = pd.concat([GOODS[3:].assign(size=1), pd.DataFrame(added, columns=GOODS.columns)])
    merged = merge(old, read([1, 7, 8, 9], goods, time=2, demographics=people, attributes=goods))
    before, known = dense(panel.demographics), dense(panel.attributes)
    for side in (merged.old, merged.new):
        new_people = [[before[1, 0], 0, 1, 0, 0], [-4, 0, 1, 0, 0], [0] * 5]
        np.testing.assert_allclose(dense(side.demographics), [*before, *new_people])
        products = [*known[:3], known[1], *known[3:], [-1, 1, 0], [1, 0, 0]]
        np.testing.assert_allclose(dense(side.attributes), products, atol=1e-6)
        assert list(side.product_names()[3:5]) == ["Oat", "Green"]


def test_saving_over_a_model_leaves_none_of_its_demographics(panel, tmp_path):
    saved_and_loaded(panel, tmp_path)
    assert saved_and_loaded(read(), tmp_path).labels is None
    assert not list(tmp_path.glob("demographics*"))


def test_merging_with_traits_on_one_side_only(panel, caplog):
    assert not merge(panel, read([7])).new.demographics.value[6].any()
    assert "New consumers lack traits that the fitted ones have: income (1)" in caplog.text
    assert merge(read([7]), panel).new.demographics.level.shape == (7, 0)
    with pytest.raises(dd.InputError, match="'income' holds 'high'"):
        merge(panel, read([7], demographics=pd.DataFrame({"consumer": [7], "income": ["high"]})))


@pytest.fixture(scope="module")
def rows():
    """Two consumers take turns, on 12 occasions each. The ids sort against their order."""
    rng = np.random.default_rng(0)
    return pd.DataFrame(
        {
            "consumer": [1, 2] * 12,
            "occasion": [f"{99 - n}th visit" for n in range(24)],
            "choice": rng.choice(["a", "b"], 24),
            "price.a": rng.uniform(1, 2, 24),
            "price.b": rng.uniform(1, 2, 24),
        }
    )


def as_long(rows, **options):
    long = rows.melt(["consumer", "occasion", "choice"], var_name="product", value_name="price")
    long["product"] = long["product"].str[-1]
    return dd.read_long(long.assign(chosen=long["product"] == long["choice"]), **options)


def as_numbered(rows):
    return as_long(rows.assign(occasion=rows.groupby("consumer").cumcount()))


def carried(old, new):
    return int(merge(old, new).new.has_role(Role.HISTORY).sum())


@pytest.mark.parametrize("reader", [dd.read_wide, as_long])
def test_long_and_wide_files_take_traits(rows, reader):
    goods = pd.DataFrame({"product": ["b", "a"], "size": [2, 1]})
    panel = reader(rows, demographics=PEOPLE, attributes=goods)
    np.testing.assert_allclose(
        [panel.demographics.value, panel.attributes.value], [[[-1], [1]]] * 2
    )


@pytest.mark.parametrize("reader", [dd.read_wide, as_long, as_numbered])
def test_rows_without_times_follow_the_fitted_ones_unless_they_repeat_them(rows, reader, tmp_path):
    old = saved_and_loaded(reader(rows[:16]), tmp_path)
    assert carried(old, reader(rows[16:])) == 16
    for same in (rows[:16], rows, rows.assign(choice="a"), rows.assign(**{"price.a": 9.0})):
        assert carried(old, reader(same)) == 0


def test_text_occasion_ids_say_where_new_data_begin(rows):
    assert carried(as_long(rows[:16]), as_long(rows[10:])) == 10
    merged = merge(as_long(rows[:16]), as_numbered(rows[16:])).new
    assert (len(merged.purchases), merged.purchases.time.dtype) == (24, np.int64)


def test_row_order_is_never_compared_with_times(rows):
    with pytest.raises(dd.InputError, match="Give both a time column"):
        merge(as_long(rows), dd.read_wide(rows.assign(time=range(24))))


@pytest.mark.parametrize(
    ("text", "ounces"),
    [
        *(("1 GA", 128), ("1/2 GAL", 64), ("HALF GAL", 64), ("QT", 32), (".75 OZ", 0.75)),
        *(("12 PK/12 OZ", 144), ("6/16.9 OZ", 101.4), ("10 3/4 OZ", 10.75), ("1 LB 4 OZ", 20)),
        *(("2 LTR", 67.628), ("P   15 OZ", 15), ("LARGE", np.nan), ("12 CT", np.nan)),
        *(("4-6 OZ", np.nan), ("971838 PK 2 OZ", np.nan), ("8 OZ 237 ML", 237 * 0.033814)),
    ],
)
def test_package_sizes(text, ounces):
    assert parse(text)[0] == pytest.approx(ounces, nan_ok=True)


def test_a_category_has_one_unit_of_size():
    sizes = sizes_of(pd.Series(["1 DZ", "18 CT", "8 OZ", "8 OZ", None]), pd.Series(list("eeess")))
    np.testing.assert_array_equal(sizes, [12, 18, np.nan, 8, np.nan])
    paper = sizes_of(pd.Series(["57 SQ FT", "83.5 SQ FT", "1 CT"]), pd.Series(list("ppp")))
    np.testing.assert_array_equal(paper, [57, 83.5, np.nan])

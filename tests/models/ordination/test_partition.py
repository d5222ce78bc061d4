import pytest
from numpy.testing import assert_allclose

import flowgraph as fg
from tests.models import cases
from tests.models.cases import mites, noise, waves
from tests.support import reference


def assert_fractions(parts, expected):
    assert set(parts.fractions.index) == set(expected)
    assert_allclose(parts.fractions[list(expected)], list(expected.values()), rtol=1e-8)


def test_two_tables_on_the_mites():
    tables = {"env": mites().environment, "space": cases.mite_dbmem().positive()}
    assert_fractions(fg.partition(cases.detrended_mites(), tables), reference("mites")["detrended"]["partition"])


def test_three_tables_on_the_doubs():
    expected, tables = reference("doubs"), {"env": fg.datasets.doubs().environment}
    for process in ("downstream", "upstream"):
        tables[process] = cases.doubs_aem(process, "sqrt_length")[
            expected[process]["sqrt_length"]["forward"]["selected"]
        ]
    assert_fractions(fg.partition(cases.doubs_fish(), tables), expected["partition_sqrt_length"])


def test_four_tables_as_in_vegans_varpart():
    habitat = mites().environment
    tables = {"a": habitat.iloc[:, :2], "b": habitat["Substrate"], "c": habitat.iloc[:, 3:], "d": mites().sites}
    expected = {
        "a": 0.057770517371846,
        "b": 0.043609618707488,
        "c": 0.062461294922908,
        "d": 0.034172334317393,
        "a&b": 0.012787481228492,
        "b&c": 0.004364563079206,
        "a&c": 0.018346381837802,
        "a&d": 0.064388963879025,
        "b&d": -0.002029311197145,
        "c&d": 0.020814039908679,
        "a&b&d": 0.000204990530832,
        "a&b&c": 0.009033971262318,
        "b&c&d": 0.000812128442525,
        "a&c&d": 0.135739159552527,
        "a&b&c&d": 0.008400035194801,
        "residual": 0.529123830961304,
    }
    assert_fractions(fg.partition(cases.hellinger_mites(), tables), expected)


@pytest.mark.parametrize("ordination", ["rda", "cca"])
def test_testable_fractions_are_partial_ordinations(ordination):
    y, habitat, trend = mites().species, mites().environment, mites().sites
    options = {"permutations": 49, "seed": 1}
    tests = fg.partition(y, {"env": habitat, "trend": trend}, ordination=ordination, **options).test(**options)
    models = {
        "trend": (trend, habitat),
        "trend (total)": (trend, None),
        "env+trend (total)": (habitat.join(trend), None),
    }
    for row, (tested, given) in models.items():
        model = getattr(fg, ordination)(y, tested, condition=given, **(options if ordination == "cca" else {}))
        assert_allclose(tests.loc[row, ["F", "p"]], model.test(**options).loc["model", ["F", "p"]])
        assert_allclose(tests.loc[row, "adj_r2"], model.adj_r2)


def test_a_selection_of_nothing_explains_nothing():
    y, x = noise(0, 30, 2), noise(1, 30, 2)
    parts = fg.partition(y, {"x": x, "space": fg.select(y, waves(30, 5), seed=1)})
    alone = fg.rda(y, x).adj_r2
    assert_allclose(parts.fractions, [alone, 0, 0, 1 - alone], atol=1e-14)
    assert parts.test(seed=1).loc["space", "p"] == 1
    assert "x&space" in repr(parts)


@pytest.mark.parametrize(
    ("widths", "message"),
    [({"a": 1}, "2 to 4 tables"), ({"a": 1, "a&b": 1}, "Rename 'a&b'"), ({"a": 5, "b": 4}, "Together.*fg.select")],
)
def test_bad_tables_are_refused(widths, message):
    with pytest.raises(fg.InputError, match=message):
        fg.partition(noise(0, 10, 2), {name: noise(width, 10, width) for name, width in widths.items()})

"""Units, longitudes, attributes, and data that a plain Gaussian prior does not fit."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import netsim
from tests.support.fields import field, with_kernel
from tests.support.recordings import drawn, held_out, with_prior

POINTS, VALUES, _ = field(nodes=24, readings=60, memory=0.7)
UNITS = st.sampled_from([1e-9, 1e-3, 0.3048, 7.0, 1e3, 1e8])


def scenario(points=POINTS, values=VALUES, **changes):
    return with_kernel(points, values, sensors=16, settings=changes)


def table(points=POINTS, names=("x", "y"), **columns):
    return pd.DataFrame(points, columns=list(names)).assign(**columns)


def warnings_of(scenario):
    return " ".join(netsim.run(scenario).summary["warnings"])


@settings(max_examples=8)
@given(unit=UNITS, length=UNITS, kernel=st.sampled_from(["auto", "graph", None]), seed=st.integers(0, 3))
def test_results_do_not_depend_on_the_units(unit, length, kernel, seed):
    points, values, _ = field(seed, nodes=24, readings=60, memory=0.7)
    changes = {"basis.kernel": kernel, "basis.learn_at": "sensors" if kernel else "all"}
    plain, scaled = (netsim.run(scenario(points * b, values * a, **changes)) for a, b in ((1, 1), (unit, length)))
    assert scaled.estimates.values / unit == pytest.approx(plain.estimates.values, abs=1e-4)
    assert scaled.estimates.std / unit == pytest.approx(plain.estimates.std, abs=1e-4)
    expected = [each.summary["signal"]["expected_rmse"] for each in (plain, scaled)]
    assert expected[1] / unit == pytest.approx(expected[0], rel=1e-4)


class TestLongitudes:
    DEGREES = POINTS * [1.0, 0.6] + [-0.5, 50]

    def turned(self, by, lowest):
        return np.column_stack([(self.DEGREES[:, 0] + by - lowest) % 360 + lowest, self.DEGREES[:, 1]])

    @pytest.mark.parametrize(("by", "lowest"), [(0, 0), (180, -180), (180, 0)])
    def test_a_grid_stays_with_the_nodes_across_greenwich_and_the_date_line(self, by, lowest):
        plain, turned = (
            netsim.fit(scenario(table(points, ("lon", "lat")))).estimate(VALUES[:3, :16], grid=5)
            for points in (self.DEGREES, self.turned(by, lowest))
        )
        assert turned.values == pytest.approx(plain.values, abs=5e-3)

    def test_a_graph_files_degrees_mean_what_a_tables_do(self, here):
        graph = nx.path_graph(24)
        for axis, name in enumerate(("lon", "lat")):
            nx.set_node_attributes(graph, dict(enumerate(self.DEGREES[:, axis].tolist())), name)
        nx.write_graphml(graph, "stations.graphml")
        changes = {"basis.kernel": "distance"}
        at = table([[0.1, 50.2]], ("lon", "lat"))
        of_file, of_table = (
            netsim.fit(each).estimate(VALUES[:3, :16], at=at).values
            for each in (
                netsim.load_scenario(scenario(**changes), {"graph": {"file": "stations.graphml"}}),
                scenario(table(self.DEGREES, ("lon", "lat")), **changes),
            )
        )
        assert of_file == pytest.approx(of_table, abs=1e-6)
        spaced = {"method": "greedy", "size": 3, "min_distance": 20}  # kilometres
        plan = netsim.plan({"graph": "stations.graphml", "basis": {"bandwidth": 3}, "sampling": spaced})
        assert plan.probability.sum() == 3

    def test_a_station_at_zero_zero_is_named(self):
        points = self.DEGREES.copy()
        assert "far from all" not in warnings_of(scenario(table(points, ("lon", "lat"))))
        points[3] = 0
        assert "3 at (0, 0) lies far from all" in warnings_of(scenario(table(points, ("lon", "lat"))))


def test_coordinates_with_longer_names():
    expected = netsim.plan(scenario()).setup.graph.coordinates
    found = netsim.plan(scenario(table(POINTS[:, ::-1], ("y_location", "x_location")))).setup.graph.coordinates
    assert found == pytest.approx(expected)


def test_a_height_that_dwarfs_the_plane_is_named():
    height = 900 * np.random.default_rng(0).random(24)
    assert "'z'" in warnings_of(scenario(table(z=height))) and "'z'" not in warnings_of(scenario(table(z=height / 900)))


class TestAttributes:
    ELEVATION = 1000 * np.random.default_rng(1).random(24)
    COOLED = 0.1 * VALUES - 0.0065 * ELEVATION

    @pytest.mark.parametrize("copy", [VALUES[0], VALUES[0].round(2), 1.8 * VALUES[0] + 32])
    def test_the_measured_column_does_not_explain_itself(self, copy):
        plain, with_copy = (netsim.plan(scenario(each, VALUES[:1])) for each in (table(), table(temp=copy)))
        assert with_copy.summary["signal"]["left_out"] == pytest.approx(plain.summary["signal"]["left_out"])
        assert any("'temp'" in each and "basis.trend" in each for each in with_copy.warnings)

    def test_basis_trend_names_those_that_may(self):
        def trend(**changes):
            return list(
                netsim.plan(scenario(table(high=self.ELEVATION), self.COOLED, **changes)).summary["kernel"]["trend"]
            )

        assert trend() == trend(**{"basis.trend": ["high"]}) == ["high"] and trend(**{"basis.trend": []}) == []
        with pytest.raises(netsim.InputError, match=r"no attribute 'hihg'.*high"):
            trend(**{"basis.trend": ["hihg"]})

    def test_a_missing_attribute_widens_the_bands(self):
        model = netsim.fit(scenario(table(high=self.ELEVATION), self.COOLED))
        known, unknown = (
            model.estimate(self.COOLED[:3, :16], at=at).std[-1, 0]
            for at in (table([[0.5, 0.5]], high=[500.0]), table([[0.5, 0.5]]))
        )
        assert known < 0.2 and unknown == pytest.approx(0.0065 * self.ELEVATION[:16].std(), rel=0.3)


@pytest.mark.parametrize("kernel", [None, "graph"])
def test_the_bands_follow_a_rougher_season(kernel):
    values = drawn(400)
    values[200:] = values[:200].mean(axis=0) + 2.5 * (values[200:] - values[:200].mean(axis=0))
    assert 0.8 < held_out(with_prior(values, {"basis.kernel": kernel, "sampling.size": 8}))["coverage"] < 0.97


class TestTheLogTransform:
    FIELD = field(nodes=30, readings=300)
    SKEWED = np.exp(FIELD.values - 10)

    def test_it_is_the_run_on_the_logarithm_in_the_recordings_unit(self):
        of_log = netsim.run(scenario(self.FIELD.points, np.log(self.SKEWED)))
        result = netsim.run(scenario(self.FIELD.points, self.SKEWED, **{"signal.transform": "log"}))
        assert result.estimates.values == pytest.approx(np.exp(of_log.estimates.values), rel=1e-3)
        assert np.array(result.estimates.band()) == pytest.approx(np.exp(of_log.estimates.band()), rel=1e-3)
        assert result.curves.mse[1:] == pytest.approx(((result.estimates.values - self.SKEWED) ** 2).sum(axis=1))
        assert 0.85 < result.summary["recording"]["held_out"]["coverage"] < 0.95

    def test_skewed_data_without_it_get_a_warning_that_names_it(self):
        assert 'signal.transform = "log"' in warnings_of(scenario(self.FIELD.points, self.SKEWED))

    def test_a_value_that_has_no_logarithm_is_named(self):
        values = np.exp(VALUES)
        values[4, 2] = 0
        with pytest.raises(netsim.InputError, match="0 at 2 in reading 5"):
            netsim.plan(scenario(values=values, **{"signal.transform": "log"}))


def test_one_narrow_peak_gets_a_warning():
    points, values, _ = field(nodes=80, readings=1)
    values = 10 + 0.1 * values + 500 * np.exp(-((points - points[5]) ** 2).sum(axis=1) / 0.03**2)
    assert any("A few values dominate, at 5" in each for each in netsim.plan(with_kernel(points, values, 70)).warnings)


def test_a_constant_node_keeps_its_value():
    values = drawn(200)
    values[:, 7] = 35
    sensors = {"method": "given", "nodes": [0, 5, 8, 15, 18, 23]}
    undeclared = netsim.run(with_prior(values, sampling=sensors))
    assert any("signal.constant" in each for each in undeclared.summary["warnings"])
    assert undeclared.nodes.coverage[7] > 0.9
    declared = with_prior(values, {"signal.constant": [7]}, sampling=sensors)
    result = netsim.run(declared)
    assert (result.estimates.values[:, 7] == 35).all() and result.summary["recording"]["held_out"]["rmse"] < 0.4
    assert (netsim.fit(declared).estimate(values[:5]).values[:, 7] == 35).all()

import numpy as np
import pandas as pd
import pypsa
import pytest
from farms import CAPACITY, SMALL, farm

import mqrlr
from mqrlr.reports.export import write_pypsa, write_wide


@pytest.fixture(scope="module")
def run():
    table = pd.concat([farm(400, 0, "north"), farm(400, 1, "south")], axis=1)
    options = {"column": list(table), "capacity": CAPACITY, "model": "persistence", "horizon": 6}
    return mqrlr.forecast(table, workers=1, **SMALL, **options).reduce(5)


@pytest.mark.filterwarnings("ignore")
def test_pypsa_solves_a_stochastic_network_from_the_export(run, tmp_path):
    table, weights = write_pypsa(run, tmp_path / "wind.csv")
    p_max_pu = pd.read_csv(table, header=[0, 1], index_col=0, parse_dates=True)
    network = pypsa.Network()
    network.set_snapshots(p_max_pu.index)
    network.add("Bus", "grid")
    network.add("Load", "town", bus="grid", p_set=120)
    network.add("Generator", "gas", bus="grid", p_nom=120, marginal_cost=50)
    network.add("Generator", list(run.sites), bus="grid", p_nom=CAPACITY)
    network.set_scenarios(pd.read_csv(weights, index_col=0)["weight"])
    network.generators_t.p_max_pu = p_max_pu

    assert network.optimize(solver_name="highs") == ("ok", "optimal")
    expected_gas = run.total.probabilities @ (120 - run.total.paths).sum(axis=1)
    assert network.objective == pytest.approx(50 * expected_gas)


@pytest.mark.filterwarnings("ignore")
def test_merging_into_a_network_keeps_the_sun_down_at_night(run):
    network = pypsa.Network()
    network.set_snapshots(mqrlr.to_pypsa(run)[0].index)
    network.add("Bus", "grid")
    network.add("Load", "town", bus="grid", p_set=200)
    network.add("Generator", "gas", bus="grid", p_nom=200, marginal_cost=50)
    network.add("Generator", "solar", bus="grid", p_nom=10, p_max_pu=[0, 0, 0, 1, 1, 0])
    network.add("Generator", ["N", "south"], bus="grid", p_nom=CAPACITY, p_max_pu=0.1)
    with pytest.raises(mqrlr.InputError, match="no generator 'north'"):
        mqrlr.add_to_pypsa(network, run)
    mqrlr.add_to_pypsa(network, run, {"north": "N"})

    assert network.optimize(solver_name="highs") == ("ok", "optimal")
    expected_gas = run.total.probabilities @ (200 - run.total.paths).sum(axis=1) - 20
    assert network.objective == pytest.approx(50 * expected_gas)


def test_the_wide_file_has_a_column_for_each_site(run, tmp_path):
    wide = pd.read_csv(write_wide(run, tmp_path / "wide.csv")[0])
    assert list(wide) == ["scenario", "probability", "valid_time", "north", "south"]
    assert wide.query("scenario == 3")["south"].to_numpy() == pytest.approx(
        run.site("south").paths[3]
    )
    assert np.allclose(wide.groupby("valid_time")["probability"].sum(), 1)

"""The files of models: stored ones, damaged ones and newer ones."""

import json
import zipfile

import numpy as np
import pytest

import netsim
from netsim.model.model import load_state
from tests.support.scenarios import ROOT

STORED = ROOT / "tests/stored/model-1"


def rewritten(path, change):
    """Copy the stored model to `path`, after `change` has edited its members in place."""
    with zipfile.ZipFile(STORED / "field.model") as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    members["contents.json"] = json.loads(members["contents.json"])
    change(members)
    members["contents.json"] = json.dumps(members["contents.json"])
    with zipfile.ZipFile(path, "w") as archive:
        for name, data in members.items():
            archive.writestr(name, data)
    return path


@pytest.mark.parametrize("stored", ["model-1", "model-2"])
def test_a_stored_model_and_state_give_their_stored_estimates(stored):
    model = netsim.load_model(STORED.with_name(stored) / "field.model")
    state = load_state(STORED.with_name(stored) / "field.state", model)
    found = model.estimate(STORED / "readings.csv", at=STORED / "places.csv", state=state)
    for name, values in (("estimates", found.values), ("std", found.std)):
        assert values == pytest.approx(np.loadtxt(STORED / f"{name}.csv", delimiter=",", skiprows=1, usecols=(1, 2)))


def test_format_2_names_no_class_of_netsims():
    with zipfile.ZipFile(STORED.with_name("model-2") / "field.model") as archive:
        text = archive.read("contents.json").decode()
    assert json.loads(text)["format"] == 2 and '"fields"' not in text and "netsim." not in text


def test_saving_again_keeps_every_array(tmp_path):
    netsim.load_model(STORED / "field.model").save(tmp_path / "again")
    with zipfile.ZipFile(STORED / "field.model") as one, zipfile.ZipFile(tmp_path / "again") as other:
        arrays = {one.read(name) for name in one.namelist() if name.endswith(".npy")}
        assert arrays and arrays <= set(map(other.read, other.namelist()))


def test_every_damage_is_named_or_harmless(tmp_path):
    data = (STORED / "field.model").read_bytes()
    expected = netsim.load_model(STORED / "field.model").estimate(STORED / "readings.csv").values
    rng = np.random.default_rng(0)
    refused = 0
    for place in rng.integers(len(data), size=150):
        flipped = data[:place] + bytes([data[place] ^ 1 << rng.integers(8)]) + data[place + 1 :]
        (tmp_path / "m").write_bytes(data[:place] if place % 3 == 0 else flipped)
        try:
            model = netsim.load_model(tmp_path / "m")
        except netsim.InputError as error:
            refused += 1
            assert str(error).startswith(str(tmp_path / "m"))
        else:
            assert np.array_equal(model.estimate(STORED / "readings.csv").values, expected)
    assert refused > 100


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda members: members["contents.json"].update(format=3), "newer format 3. Upgrade netsim"),
        (lambda members: members["contents.json"].update(kind="netsim state"), "not a netsim model"),
        (lambda members: members["contents.json"]["contents"]["fields"].pop("noise"), "damaged"),
        (lambda members: members.update({"0.npy": members["0.npy"].replace(b"'<i8'", b"'|O' ")}), "other than numbers"),
        (lambda members: members.update({"1.npy": members["0.npy"]}), "damaged"),
    ],
)
def test_files_that_are_refused(tmp_path, change, message):
    with pytest.raises(netsim.InputError, match=message):
        netsim.load_model(rewritten(tmp_path / "m", change))

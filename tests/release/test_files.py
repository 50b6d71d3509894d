"""What a release stored opens whole, and goes on. The folders format_N/ are never remade."""

import json
import pickle
import shutil
from pathlib import Path

import cobaya
import getdist
import numpy as np
import pytest
import yaml
from release import runs

import cobaya_modal as cm
from cobaya_modal.cli.main import main


@pytest.fixture(params=sorted(Path(__file__).parent.glob("format_*")), ids=lambda path: path.name)
def stored(request, in_tmp):
    """Work in a copy of a release's files."""
    shutil.copytree(request.param, in_tmp, dirs_exist_ok=True, copy_function=shutil.copy)
    return request.param


pytestmark = pytest.mark.usefixtures("stored")


def test_files_and_their_fit_give_the_released_numbers():
    expected = json.loads(Path("values.json").read_text())
    # The release let b1 go negative, as it does for these few boxes.
    found = runs.values(bounds={"b1": (None, None)})
    assert found.keys() == expected.keys()
    for name, values in expected.items():
        assert found[name] == pytest.approx(values, rel=1e-7), name


@pytest.mark.parametrize("name", ["modes_data.h5", "bins_data.h5"])
def test_a_finished_file_takes_more_rows(name):
    old = cm.load(name)
    rebuilt = type(old.compression)(**old.compression.settings)
    setup = {name: old.options[name] for name in ("seed", "nbar", "params", "redshift")}
    fresh = cm.make_mocks(rebuilt, 3, **setup)
    assert np.allclose(
        old.compression.tree_response,
        rebuilt.tree_response,
        atol=1e-9 * np.abs(rebuilt.tree_response).max(),
    )
    assert np.allclose(old.power, fresh.power[:2])
    resumed = cm.make_mocks(rebuilt, 3, name, resume=True, **setup)
    assert np.array_equal(resumed.vectors[:2], old.vectors)
    assert np.allclose(resumed.vectors, fresh.vectors)


def test_a_killed_run_goes_on_from_its_journal():
    with pytest.warns(cm.ModalWarning, match="unfinished"):
        old = cm.load("killed.h5")
    assert len(old) > 5
    line = f"{runs.MOCK} -n {len(old) + 3} --seed 3"
    assert main(f"{line} -o killed.h5 --resume".split()) == 0
    assert main(f"{line} -o fresh.h5".split()) == 0
    resumed, fresh = cm.load("killed.h5"), cm.load("fresh.h5")
    assert np.array_equal(resumed.vectors[: len(old)], old.vectors)
    assert np.allclose(resumed.vectors, fresh.vectors) and np.allclose(resumed.power, fresh.power)
    assert not Path("killed.h5.journal").exists()


def test_a_file_with_a_failed_catalogue_is_completed():
    with pytest.warns(cm.ModalWarning, match="unfinished"):
        old = cm.load("unfinished.h5")
    assert len(old.failures) == 1
    runs.write_catalogues()
    names = [f"halos_{i}.npy" for i in range(3)]
    with pytest.warns(cm.ModalWarning, match="keep their old rows"):
        resumed = cm.measure_catalogs("basis.h5", names, "unfinished.h5", resume=True)
    assert resumed.finished and np.array_equal(resumed.vectors[::2], old.vectors)
    error = resumed.vectors - cm.measure_catalogs("basis.h5", names).vectors
    assert np.abs(error).max() < 1e-4 * np.abs(old.vectors).max()


def test_covariance_text_is_that_of_its_mocks_and_knows_its_basis():
    from_text = cm.best_fit("data.h5", "covariance.txt", n_mocks=120)
    assert from_text.errors == pytest.approx(cm.best_fit("data.h5", "mocks.h5").errors)
    with pytest.raises(cm.ModalError, match="different settings"):
        cm.best_fit("builtin:pinocchio", "covariance.txt", n_modes=8)


def test_pickled_measurements_still_serve():
    old, data = pickle.loads(Path("data.pickle").read_bytes()), cm.load("data.h5").select([0, 1])
    assert cm.best_fit(old, "mocks.h5").params == pytest.approx(
        cm.best_fit(data, "mocks.h5").params
    )
    setup = {"seed": 1, "nbar": 2.31e-4, "params": data.options["params"]}
    assert np.allclose(cm.make_mocks(old.basis, 2, **setup).vectors, data.vectors)
    cm.save(old, "again.h5")
    assert np.array_equal(cm.load("again.h5").power, data.power)


@pytest.mark.parametrize("name", runs.CHAINS)
def test_a_chain_opens_and_has_the_posterior_of_today(name):
    prefix = f"runs/{name}"
    sample = cobaya.load_samples(prefix, combined=True)
    assert getdist.loadMCSamples(prefix, no_cache=True).numrows == len(sample) >= 39
    model = cobaya.get_model(runs.chain(name, 1))
    rows = sample[list(model.prior.params)].to_numpy()[::7]
    today = [-model.logpost(row) for row in rows]
    assert today == pytest.approx(sample["minuslogpost"].to_numpy()[::7], abs=2e-3)


@pytest.mark.parametrize("name", runs.CHAINS)
def test_a_chain_resumes(stored, name):
    prefix = f"runs/{name}"
    old = cobaya.load_samples(prefix, combined=True)
    # Format 1 recorded a version for `external` classes, with which Cobaya resumes only by force.
    forced = name == "external" and stored.name == "format_1"
    cobaya.run(runs.chain(name, length=2), resume=True, allow_changes=forced)
    new = cobaya.load_samples(prefix, combined=True)
    assert len(new) > 1.5 * len(old)
    first = old.sampled_params[0]
    assert np.isin(old[first].round(6), new[first].round(6)).mean() > 0.7


def test_a_chain_resumes_from_its_own_settings():
    settings = Path("runs/emcee.updated.yaml")
    settings.write_text(settings.read_text().replace("max_steps: 10", "max_steps: 15"))
    cobaya.run(str(settings), resume=True)
    assert yaml.safe_load(Path("runs/emcee.status.yaml").read_text())["steps"] == 15


def test_a_new_chain_of_external_classes_resumes_unforced():
    cobaya.run(runs.chain("external", length=1), force=True)
    assert len(cobaya.run(runs.chain("external", length=2), resume=True)[1].samples()) == 80

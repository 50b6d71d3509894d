"""A run that stops and goes on gives what an unbroken run gives."""

import numpy as np
import pytest
from cobaya import load_samples
from cobaya.log import LoggedError
from getdist import loadMCSamples
from sampler.toys import fit, positions, short_info


@pytest.fixture
def prefix(tmp_path):
    """The prefix of a run that has stopped between two checks."""
    fit(short_info(output=tmp_path / "run", max_steps=135))
    return tmp_path / "run"


def test_raised_limit_and_reordered_parameters(prefix):
    unbroken = fit(short_info(max_steps=300))
    info = short_info(output=prefix, max_steps=3e2)
    info["params"] = {name: info["params"][name] for name in "zxy"}
    resumed = fit(info, resume=True)
    assert resumed.samples().sampled_params == ["z", "x", "y"]
    np.testing.assert_array_equal(positions(resumed), positions(unbroken))
    np.testing.assert_allclose(resumed.progress, unbroken.progress, rtol=1e-9)
    on_disk = loadMCSamples(str(prefix), no_cache=True)
    assert on_disk.mean("z") == pytest.approx(positions(unbroken)[:, 2].mean())


def test_converged_run_goes_on_only_for_a_stricter_criterion(tmp_path):
    loose = {
        "output": tmp_path / "run",
        "max_steps": 5000,
        "tau_tolerance": 0.5,
        "width_error": None,
    }
    first = fit(short_info(**loose, n_tau=10))
    again = fit(short_info(**loose, n_tau=10), resume=True)
    longer = fit(short_info(**loose, n_tau=40), resume=True)
    assert first.converged and again.converged and longer.converged
    np.testing.assert_array_equal(positions(again), positions(first))
    assert first.progress.n_tau.iloc[-1] < 40 <= longer.progress.n_tau.iloc[-1]


def test_changed_data_are_refused(prefix, monkeypatch):
    monkeypatch.setenv("TOY_SHIFT", "0.01")
    with pytest.raises(LoggedError, match="the data or the model have changed"):
        fit(short_info(output=prefix, max_steps=300), resume=True)


def test_only_another_release_may_differ_slightly(prefix, monkeypatch):
    monkeypatch.setattr("cobaya_modal.sampler.checkpoint.__version__", "99")
    monkeypatch.setenv("TOY_SHIFT", "1")
    with pytest.raises(LoggedError, match="the data or the model have changed"):
        fit(short_info(output=prefix, max_steps=300), resume=True)
    monkeypatch.setenv("TOY_SHIFT", "0.00005")
    assert fit(short_info(output=prefix, max_steps=300), resume=True).progress["steps"].max() == 300


@pytest.mark.parametrize("damage", ["missing", "empty", "cut"])
def test_lost_checkpoint_does_not_cost_the_chains(prefix, damage):
    n_rows = len(load_samples(str(prefix), combined=True))
    checkpoint = prefix.with_suffix(".walkers.npz")
    if damage == "missing":
        checkpoint.unlink()
    else:
        checkpoint.write_bytes(checkpoint.read_bytes()[: 0 if damage == "empty" else 5000])
    with pytest.raises(LoggedError, match=r"Cannot resume from .*walkers\.npz"):
        fit(short_info(output=prefix), resume=True)
    assert len(load_samples(str(prefix), combined=True)) == n_rows


def test_full_disk_leaves_the_last_checkpoint(prefix, monkeypatch):
    def no_space(file, **arrays):
        file.write(b"PK")
        raise OSError(28, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(np, "savez", no_space)
        with pytest.raises(LoggedError, match="No space left"):
            fit(short_info(output=prefix, max_steps=150), resume=True)
    assert not list(prefix.parent.glob("*.partial"))
    resumed = fit(short_info(output=prefix, max_steps=150), resume=True)
    np.testing.assert_array_equal(positions(resumed), positions(fit(short_info(max_steps=150))))

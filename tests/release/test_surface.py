"""Every released name, argument, flag and option is still there, with its default."""

import importlib
import json
from operator import attrgetter
from pathlib import Path

import pytest
from release import surface

import cobaya_modal as cm

RECORDS = sorted(Path(__file__).parent.glob("format_*/surface.json"))

# The attributes and methods that a released manual names.
SHARED = "box_size kmin kmax linear_power tree_response project projector gaussian_covariance"
ATTRIBUTES = {
    "basis": f"{SHARED} n_modes weight_power gamma lambda_ norm gaussian_sigma truncated beta_q "
    "q_modes r_modes reconstruct reconstruction_covariance reconstruction_matrix",
    "bins": f"{SHARED} triangles n_triangles n_bins edges truncated effective_triangles "
    "gaussian_variance",
    "data": "compression basis vectors beta_r beta_q names nbar moments power power_k power_modes "
    "options finished failures redshift covariance mean_power select truncated with_gamma",
    "binned": "bins bispectrum triangles n_triangles",
    "estimator": "measure measure_field last.nbar last.power last.vector last.moments",
    "projector": "matrix triangles error",
    "catalog": "positions masses weights box_size redshift format",
    "advice": "fit modes_needed error_excess mocks_needed mocks_suffice model_fits",
    "fit": "params errors covariance model jacobian chi2 dof p_value mode_convergence "
    "mock_convergence",
}


@pytest.fixture(params=RECORDS, ids=lambda path: path.parent.name)
def released(request):
    return json.loads(request.param.read_text())


def test_names_import_from_the_top_and_from_their_released_modules(released):
    assert len(released["names"]) >= 50
    for name, record in released["names"].items():
        module = importlib.import_module(record["module"])
        assert getattr(module, name.rpartition(".")[2]) is attrgetter(name)(cm)


def test_the_errors_of_vegas_import_from_their_released_module():
    from cobaya_modal.basis.gamma_vegas import gram_with_errors

    names = [name for name, *_ in surface.arguments(gram_with_errors)]
    assert names == ["functions", "triples", "lattice", "samples", "seed"]


def test_arguments_keep_their_places_and_defaults(released):
    today = surface.names()
    for name, record in released["names"].items():
        # `Measurements.version` defaults to the version of the package.
        old, new = (
            [[*each[:2], "today's"] if each[0] == "version" else each for each in r["arguments"]]
            for r in (record, today[name])
        )
        placed = [each for each in old if each[1] == "POSITIONAL_OR_KEYWORD"]
        assert new[: len(placed)] == placed, name
        assert [each for each in old if each not in new] == [], name
        added = [each for each in new if each not in old and not each[1].startswith("VAR_")]
        assert all(default is not None for *_, default in added), name


def test_commands_keep_their_flags_and_require_no_more(released):
    today = surface.commands()
    for command, flags in released["commands"].items():
        for flag, old in flags.items():
            new = today[command][flag]
            assert (new["values"], new["default"]) == (old["values"], old["default"]), flag
            assert set(old["choices"] or ()) <= set(new["choices"] or ()), flag
        required = {flag for flag, new in today[command].items() if new["required"]}
        assert required <= {flag for flag, old in flags.items() if old["required"]}, command


def test_yaml_options_keep_their_defaults(released):
    today = surface.options()
    for name, options in released["options"].items():
        assert {key: today[name].get(key, "absent") for key in options} == options, name


def test_documented_attributes_are_there(small_basis, small_bins, halos):
    data, binned = cm.measure_catalogs([small_basis, small_bins], [halos])
    estimator = cm.Estimator(small_basis)
    estimator.measure(halos)
    advice = cm.advise("builtin:pinocchio", "gaussian")
    objects = {"basis": small_basis, "bins": small_bins, "data": data, "binned": binned}
    objects |= {"estimator": estimator, "projector": small_basis.projector(200)}
    objects |= {"catalog": cm.read_catalog("builtin:halos_1001"), "advice": advice}
    objects["fit"] = advice.fit
    for kind, names in ATTRIBUTES.items():
        assert len(attrgetter(*names.split())(objects[kind])) == len(names.split())

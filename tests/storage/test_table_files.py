"""Layouts and slips of other codes' tables that could be misread in silence."""

import numpy as np
import pytest
import tables
from support import LINEAR

import cobaya_modal as cm
from cobaya_modal.storage.table_files import read_tables

K, POWER = tables.POWER_EDGES.mean(axis=1), tables.shell_means(tables.kaiser)
STACKED = np.array([*POWER.values()])
SAMPLE = {"linear_power": LINEAR, "nbar": tables.NBAR, "redshift": 1, "subtracted": ["power"]}


def text(columns, header=""):
    np.savetxt("pk.txt", np.transpose(columns), header=header)
    return "pk.txt"


def arrays(**named):
    np.savez("pk.npz", **named)
    return "pk.npz"


@pytest.mark.parametrize(
    "write",
    [
        lambda: arrays(k=K, pk=STACKED, ells=[0, 2, 4]),
        lambda: arrays(k=K, pk=STACKED[None, ::-1], ells=[4, 2, 0]),
        lambda: arrays(edges=np.unique(tables.POWER_EDGES), P0=POWER[0], P2=POWER[2], P4=POWER[4]),
        lambda: text([np.tile(K, 3), np.repeat([0, 2, 4], K.size), STACKED.ravel()], "k ell Pk"),
        lambda: text([K.repeat(3), np.tile([0, 2, 4], K.size), STACKED.T.ravel()], "k l P"),
        lambda: text([K, np.full(K.size, 3333.3), *STACKED]),
        lambda: text([K, *STACKED], "k_pivot = 0.05 1/Mpc\nk P0 P2 P4"),
    ],
)
def test_other_layouts_give_the_same_multipoles(in_tmp, write):
    edges, values = read_tables([write()], "P").content
    assert np.allclose(edges, tables.POWER_EDGES)
    assert np.allclose([values[n] for n in (0, 2, 4)], STACKED[:, None])


@pytest.mark.parametrize(
    ("write", "message"),
    [
        (lambda: text([K, *STACKED], "k in 1/Mpc, P in Mpc^3\nk P0 P2 P4"), "Convert the table"),
        (lambda: text([K, *STACKED[:2]], "k[h/Mpc] P0[Mpc^3] P2[Mpc^3]"), "Convert the table"),
        (lambda: text([K, *STACKED[:2]], "k P0-Pshot P2"), "is recognised as P0"),
        (lambda: arrays(k=K, P0=POWER[0][1:]), "38 bins"),
        (lambda: arrays(edges=tables.POWER_EDGES[:, 0], P0=POWER[0]), "37 bins"),
        (lambda: arrays(k=K, pk=STACKED, ells=[0, 2]), "ell does not say"),
        (lambda: arrays(k=K, pk=STACKED, ells=[0, 1, 2]), "other multipoles"),
    ],
)
def test_slips_are_refused(in_tmp, write, message):
    with pytest.raises(cm.ModalError, match=message):
        read_tables([write()], "P")


def test_a_fit_stays_within_its_window_and_takes_no_correlation_matrix():
    window = np.pad(np.eye(K.size)[:, :30], [(0, 0), (0, 60)])
    data = cm.from_tables(
        power=(tables.POWER_EDGES, {0: POWER[0]}), window=(K[:30], window), **SAMPLE
    )
    options = {"model": "eft-linear", "fixed": tables.POINT}
    covariance = np.diag((0.03 * POWER[0]) ** 2)
    assert cm.best_fit(data, covariance, power_kmax=0.16, **options).chi2 < 1
    with pytest.raises(cm.ModalError, match=r"has the theory from k = 0\.0075 to 0\.16"):
        cm.best_fit(data, covariance, power_kmax=0.18, **options)
    with pytest.raises(cm.ModalError, match="correlation matrix"):
        cm.best_fit(data, np.eye(K.size), power_kmax=0.15, **options)


def test_a_shot_noise_is_not_taken_for_the_density_of_a_forecast(small_basis):
    fitted = {"data": small_basis, "nbar": 3000, "covariance": "analytic"}
    run = {
        "theory": {"cobaya_modal.TreeLevel": None},
        "likelihood": {"cobaya_modal.Gaussian": fitted},
    }
    with pytest.raises(cm.ModalError, match="not the shot noise"):
        cm.forecast(run)

"""From catalogues to a data file and a best fit: python examples/precompute.py"""

import cobaya_modal as cm

catalogs = [f"builtin:halos_{seed}" for seed in (1001, 1002, 1003)]

weight = cm.measure_power(catalogs, box_size=700, kmax="11.5kf")
basis = cm.Basis(
    box_size=700,
    kmin="1.5kf",
    kmax="11.5kf",
    n_modes=17,
    linear_power=cm.read_spectrum("builtin:plin_minerva_z1"),
    weight_power=weight,
)

# The catalogues could as well be a generator of (N, 3) arrays.
data = cm.measure_catalogs(basis, catalogs, "example_data.h5", redshift=1, resume=True)
print(data, data.beta_r.mean(axis=0), sep="\n")

# Three boxes cannot give a covariance. With simulated mocks, measure them too and pass their file.
print(cm.advise(data, "analytic"))

# Any bispectrum model, for modal or binned data.

# A function B(k1, k2, k3, ...) of arrays in h/Mpc, symmetric in them, as package.module:name or
# a callable. Its further arguments are its Cobaya parameters, but for two that are supplied:
# linear_power, a function of k, and nbar, the likelihood's number density. For data in redshift
# space, it takes the signed cosines mu1, mu2 and mu3 after k3.
bispectrum: null
# The most triangles on which it is evaluated at each step. In redshift space there are a quarter
# as many, each in 28 orientations. null gives the exact, slow sum.
triangles: 4000
# Take P_L from CAMB or CLASS, at the likelihood's redshift. Otherwise it is that of the data file.
cosmology: false
# With cosmology: the spectrum of cold dark matter and baryons (cb), or of all matter (total).
matter: cb
# With cosmology: the box keeps its size in Mpc/h as h varies. To fix it in Mpc instead, give the
# h at which the data's lengths were written in Mpc/h.
fixed_h: null
# Put before each parameter's name, as lrg_ gives lrg_b1. With several samples, each theory has
# its own prefix, and its likelihood has the same.
prefix: null
stop_at_error: true
speed: 500

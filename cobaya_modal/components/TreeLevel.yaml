# The tree-level bispectrum of halos, for modal or binned data.

# For data in redshift space. It adds the growth rate f (prior 0 to 2), the shot-noise parameter
# alpha3 (-10 to 10), and c_fog (-100 to 100) in (Mpc/h)^2. With cosmology, f is derived.
redshift_space: false
# Take P_L from CAMB or CLASS, at the likelihood's redshift. Otherwise it is that of the data file.
cosmology: false
# A file from `cobaya-modal emulate`, in place of the Boltzmann code. It implies cosmology: true.
emulator: null
# With cosmology: the spectrum of cold dark matter and baryons (cb), or of all matter (total).
matter: cb
# With cosmology: the box keeps its size in Mpc/h as h varies. To fix it in Mpc instead, give the
# h at which the data's lengths were written in Mpc/h.
fixed_h: null
# Primordial non-Gaussianity: a list of the shapes local, equilateral and orthogonal. Each adds a
# parameter such as fnl_local, which all samples share.
png: null
# The bias b_phi of the local shape: universality, with the parameter p_phi = 1, or free, which
# samples bphi and bphidelta. Either way, fnl_bphi is derived.
png_bias: universality
# Your own primordial bispectrum of k1, k2 and k3, as package.module:name. It adds fnl_shape.
png_shape: null
# At a fixed cosmology: the As, ns and h of the linear spectrum. Default: those of the basis.
primordial: null
# Put before each parameter's name, as lrg_ gives lrg_b1. With several samples, each theory has
# its own prefix, and its likelihood has the same.
prefix: null
stop_at_error: true
# For bins: evaluate the model at each bin's mean sorted sides, instead of averaging it exactly.
effective_triangles: false
speed: 20000

# The paper's priors. A parameter with no ref starts at the best fit, or else from its prior.
# The proposals suit precise data: mcmc learns to widen them, but gets stuck if they are too wide.

# The one-loop power spectrum and the tree-level bispectrum, with shared biases.

# false is for data in real space. It drops f, c2, c4, ck4, e2, alpha3 and c_fog.
redshift_space: true
# false: P_L is that of the data file, times sigma8_ratio squared, and f_scaled is sampled.
# true: P_L and f come from CAMB or CLASS, at the likelihood's redshift.
cosmology: false
# A file from `cobaya-modal emulate`, in place of the Boltzmann code. It implies cosmology: true.
emulator: null
# With cosmology: the flat LCDM that turned redshifts into distances, for the Alcock-Paczynski
# effect. Default: there is none for a box. Surveys and imported tables record their own.
fiducial_omega_m: null
# With cosmology: the spectrum of cold dark matter and baryons (cb), or of all matter (total).
matter: cb
# With cosmology and no Alcock-Paczynski effect: the box keeps its size in Mpc/h as h varies. To fix
# it in Mpc instead, give the h at which the data's lengths were written in Mpc/h.
fixed_h: null
# The one-loop terms of P(k). Synthetic boxes have none.
loops: true
# The damping of the baryon wiggles by bulk flows. Synthetic boxes have none.
ir_resummation: true
# Integrate out the linear parameters, from bGamma3 on. One that is given a value or a prior under
# params is fixed or sampled instead.
marginalize: false
# With marginalize: other Gaussian priors than those below, as in {c0: {loc: 0, scale: 10}}.
# A scale of .inf is a flat prior.
linear_priors: null
# With marginalize: write them to the chain too, drawn from their posterior at each point. To save
# only some, list those under params, with no value.
save_marginalized: false
# The parameters and their priors: default, boss or desi. The default is tight for real LRGs.
priors: default
# At a fixed cosmology: sample the Alcock-Paczynski factors q_par and q_perp, from 0.8 to 1.2.
alcock_paczynski: false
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
speed: 3000

# A parameter with no ref starts at the best fit, or else from its prior. The biases and f are
# sampled times powers of r, since flat priors on the plain ones would pull r down. The model is
# linear in the parameters that have Gaussian priors.

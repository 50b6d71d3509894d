# The one-loop power spectrum and the tree-level bispectrum, with shared biases.

# false is for data in real space. It drops f, c2, c4, ck4, e2, alpha3 and c_fog.
redshift_space: true
# false: P_L is that of the data file, times sigma8_ratio squared, and f_scaled is sampled.
# true: P_L and f come from CAMB or CLASS, at the likelihood's redshift.
cosmology: false
# A file from `cobaya-modal emulate`, in place of the Boltzmann code. It implies cosmology: true.
emulator: null
# With cosmology: the flat LCDM that turned redshifts into distances, for the Alcock-Paczynski
# effect. Default: there is none for a box. A survey records its own.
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
linear_priors: null
# Put before each parameter's name, as lrg_ gives lrg_b1. With several samples, each theory has
# its own prefix, and its likelihood has the same.
prefix: null
stop_at_error: true
speed: 3000

# A parameter with no ref starts at the best fit, or else from its prior.
params:
  # With r for sigma8_ratio, these are b1 r, b2 r^2, gamma2 r^2 and f r, which the data measure.
  # Flat priors on the plain ones would pull r down.
  b1_scaled:
    prior: {min: 0.5, max: 5}
    proposal: 0.002
    latex: b_1 r
  b2_scaled:
    prior: {min: -5, max: 5}
    proposal: 0.004
    latex: b_2 r^2
  gamma2_scaled:
    prior: {min: -5, max: 5}
    proposal: 0.004
    latex: \gamma_2 r^2
  f_scaled:
    prior: {min: 0, max: 2}
    proposal: 0.002
    latex: f r
  # sigma8 at the redshift of the data, over that of the data file's linear spectrum.
  sigma8_ratio:
    prior: {min: 0.3, max: 2}
    proposal: 0.002
    latex: r
  # The model is linear in the rest. First, the third-order bias.
  bGamma3:
    prior: {dist: norm, loc: 0, scale: 2}
    proposal: 0.002
    latex: b_{\Gamma_3}
  # The counterterms of P(k), in (Mpc/h)^2, and in (Mpc/h)^4 for ck4.
  c0:
    prior: {dist: norm, loc: 0, scale: 30}
    proposal: 0.03
    latex: c_0
  c2:
    prior: {dist: norm, loc: 0, scale: 30}
    proposal: 0.03
    latex: c_2
  c4:
    prior: {dist: norm, loc: 0, scale: 30}
    proposal: 0.03
    latex: c_4
  ck4:
    prior: {dist: norm, loc: 0, scale: 500}
    proposal: 0.5
    latex: c_{k^4}
  # The shot noise of P(k) is [1 + alphaP + (e0 + e2 mu^2) k^2] / nbar.
  alphaP:
    prior: {dist: norm, loc: 0, scale: 1}
    proposal: 0.001
    latex: \alpha_P
  e0:
    prior: {dist: norm, loc: 0, scale: 10}
    proposal: 0.01
    latex: e_0
  e2:
    prior: {dist: norm, loc: 0, scale: 10}
    proposal: 0.01
    latex: e_2
  # The shot noise of the bispectrum. Zero is Poisson's.
  alpha1:
    prior: {dist: norm, loc: 0, scale: 1}
    proposal: 0.001
    latex: \alpha_1
  alpha2:
    prior: {dist: norm, loc: 0, scale: 1}
    proposal: 0.001
    latex: \alpha_2
  alpha3:
    prior: {dist: norm, loc: 0, scale: 1}
    proposal: 0.001
    latex: \alpha_3
  # Its counterterms, in (Mpc/h)^2: along the line of sight, and isotropic.
  c_fog:
    prior: {dist: norm, loc: 0, scale: 30}
    proposal: 0.03
    latex: c_\mathrm{FoG}
  c_iso:
    prior: {dist: norm, loc: 0, scale: 30}
    proposal: 0.03
    latex: c_\mathrm{iso}
  b1: {derived: true, latex: b_1}
  b2: {derived: true, latex: b_2}
  gamma2: {derived: true, latex: \gamma_2}
  f: {derived: true, latex: f}
  fsigma8: {derived: true, latex: f \sigma_8}

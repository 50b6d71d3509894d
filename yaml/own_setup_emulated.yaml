# The fit of own_setup.yaml, with an emulator in place of CAMB. It serves the BAO too. Train it first:
#     cobaya-modal emulate yaml/own_setup.yaml -o own_setup.h5 --processes 2

theory:
  lrg_model:
    class: cobaya_modal.EFT
    prefix: lrg_
    emulator: own_setup.h5        # in place of CAMB and cosmology: true
    fiducial_omega_m: 0.3152      # the cosmology in which the boxes' lengths are given
    marginalize: true
    priors: desi
  elg_model:
    class: cobaya_modal.EFT
    prefix: elg_
    emulator: own_setup.h5
    fiducial_omega_m: 0.3152
    marginalize: true
    priors: desi
    linear_priors: {e2: {scale: 4.8}}     # DESI's width for ELGs

likelihood:
  lrg:
    class: cobaya_modal.Gaussian
    prefix: lrg_
    data: builtin:synthetic_lrg
    covariance: analytic
    power_kmin: 0.02
    power_kmax: 0.2
    power_width: 0.01
    multipoles: [0, 2]
  elg:
    class: cobaya_modal.Gaussian
    prefix: elg_
    data: builtin:synthetic_elg
    covariance: analytic
    power_kmin: 0.02
    power_kmax: 0.2
    power_width: 0.01
    multipoles: [0, 2]
  synthetic_bao.SyntheticBAO:     # in place of one that cobaya-install fetches, such as bao.desi_dr2
    python_path: examples

params:
  omch2:
    prior: {min: 0.05, max: 0.25}
    ref: {dist: norm, loc: 0.12, scale: 0.003}
    proposal: 0.003
    latex: \Omega_\mathrm{c} h^2
  ombh2:
    prior: {dist: norm, loc: 0.02218, scale: 0.00055}     # BBN
    ref: {dist: norm, loc: 0.02218, scale: 0.0003}
    proposal: 0.0003
    latex: \Omega_\mathrm{b} h^2
  H0:
    prior: {min: 50, max: 90}
    ref: {dist: norm, loc: 67.4, scale: 0.5}
    proposal: 0.5
    latex: H_0
  logA:
    prior: {min: 1.6, max: 3.9}
    ref: {dist: norm, loc: 3.04, scale: 0.05}
    proposal: 0.05
    drop: true
    latex: \ln(10^{10} A_\mathrm{s})
  As:
    value: "lambda logA: 1e-10 * np.exp(logA)"
    latex: A_\mathrm{s}
  ns: 0.9649
  mnu: 0.06
  sigma8: {latex: \sigma_8}
  omegam: {latex: '\Omega_\mathrm{m}'}
  rdrag: {latex: 'r_\mathrm{d}'}

sampler:
  cobaya_modal.Emcee:
    seed: 1

output: chains/own_setup_emulated

# Fit the model of damped_model.py to the synthetic benchmark, whose true sigma is zero.
# From the top folder of the source: cobaya-run examples/damped_model.yaml
# It takes a few minutes.

theory:
  cobaya_modal.Projected:
    bispectrum: examples.damped_model:bispectrum

likelihood:
  cobaya_modal.Gaussian:
    data: builtin:synthetic_data_24.5kf
    covariance: builtin:synthetic_mocks_24.5kf

params:
  b1: {prior: {min: 0.5, max: 5}, ref: 2.7, proposal: 0.005}
  b2: {prior: {min: -5, max: 5}, ref: 0.3, proposal: 0.02}
  gamma2: {prior: {min: -5, max: 5}, ref: -0.7, proposal: 0.01}
  alpha1: {prior: {min: -10, max: 10}, ref: 0.2, proposal: 0.03}
  alpha2: {prior: {min: -100, max: 100}, ref: 0, proposal: 0.3}
  sigma: {prior: {min: 0, max: 10}, ref: 0.5, proposal: 0.2}     # in Mpc/h

sampler:
  mcmc:
    learn_proposal_Rminus1_max: 100
    Rminus1_stop: 0.03

output: chains/damped

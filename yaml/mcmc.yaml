# The benchmark with Cobaya's own Metropolis sampler. Its chain keeps its burn-in.
# The true parameters are b1 = 2.7081, b2 = 0.3, gamma2 = -0.7, alpha1 = 0.2, alpha2 = -0.4.

theory:
  cobaya_modal.TreeLevel:

likelihood:
  cobaya_modal.Gaussian:
    data: builtin:synthetic_data_24.5kf
    covariance: builtin:synthetic_mocks_24.5kf
    n_modes: 10

# These are TreeLevel's default priors, those of the paper. Cobaya needs them beside a start (ref).
params:
  b1: {prior: {min: 0.5, max: 5}, ref: {dist: norm, loc: 2.7, scale: 0.02}}
  b2: {prior: {min: -5, max: 5}, ref: {dist: norm, loc: 0.3, scale: 0.05}}
  gamma2: {prior: {min: -5, max: 5}, ref: {dist: norm, loc: -0.7, scale: 0.03}}
  alpha1: {prior: {min: -10, max: 10}, ref: {dist: norm, loc: 0, scale: 0.1}}
  alpha2: {prior: {min: -100, max: 100}, ref: {dist: norm, loc: 0, scale: 1}}

sampler:
  mcmc:
    seed: 1
    Rminus1_stop: 0.003
    measure_speeds: false       # timings would make the seeded chain vary
    learn_proposal_Rminus1_max: 100     # the parameters are strongly correlated: learn that early

output: chains/mcmc

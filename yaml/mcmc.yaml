# The benchmark with Cobaya's own Metropolis sampler. Its chain keeps its burn-in.
# The true parameters are b1 = 2.7081, b2 = 0.3, gamma2 = -0.7, alpha1 = 0.2, alpha2 = -0.4.
# It takes about half a minute.

theory:
  cobaya_modal.TreeLevel:

likelihood:
  cobaya_modal.Gaussian:
    data: builtin:synthetic_data_24.5kf
    covariance: builtin:synthetic_mocks_24.5kf
    n_modes: 10

sampler:
  mcmc:
    seed: 1
    Rminus1_stop: 0.003
    measure_speeds: false       # timings would make the seeded chain vary
    learn_proposal_Rminus1_max: 100     # the parameters are strongly correlated: learn that early

output: chains/mcmc

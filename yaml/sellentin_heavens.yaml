# The benchmark with few mocks, and the likelihood that marginalises over the true covariance.
# The true parameters are b1 = 2.7081, b2 = 0.3, gamma2 = -0.7, alpha1 = 0.2, alpha2 = -0.4.

theory:
  cobaya_modal.TreeLevel:

likelihood:
  cobaya_modal.SellentinHeavens:
    data: builtin:synthetic_data_24.5kf
    covariance: builtin:synthetic_mocks_24.5kf
    n_modes: 10
    n_mocks: 300       # the first 300 of the 10,000

sampler:
  cobaya_modal.Emcee:
    seed: 1

output: chains/sellentin_heavens

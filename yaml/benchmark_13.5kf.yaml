# The benchmark on larger scales, to 13.5 k_f, where the six custom modes suffice.
# The true parameters are b1 = 2.7081, b2 = 0.3, gamma2 = -0.7, alpha1 = 0.2, alpha2 = -0.4.

theory:
  cobaya_modal.TreeLevel:

likelihood:
  cobaya_modal.Gaussian:
    data: builtin:synthetic_data_13.5kf
    covariance: builtin:synthetic_mocks_13.5kf
    n_modes: 6

sampler:
  cobaya_modal.Emcee:
    seed: 1

output: chains/benchmark_13.5kf

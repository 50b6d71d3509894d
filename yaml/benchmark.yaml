# The set-up of Byun et al. (2020) on synthetic data: 298 boxes of 1500 Mpc/h at z = 1, from 1.5
# to 24.5 k_f, with a covariance from 10,000 mocks.
# The true parameters are b1 = 2.7081, b2 = 0.3, gamma2 = -0.7, alpha1 = 0.2, alpha2 = -0.4.
#
#   cobaya-run yaml/benchmark.yaml        (-f to run it again, -r to resume)
#   cobaya-modal plot posterior chains/benchmark

theory:
  cobaya_modal.TreeLevel:                      # b1, b2, gamma2, alpha1, alpha2; the paper's priors

likelihood:
  cobaya_modal.Gaussian:                       # cobaya-doc cobaya_modal.Gaussian lists the options
    data: builtin:synthetic_data_24.5kf        # or the path of your own data file
    covariance: builtin:synthetic_mocks_24.5kf
    n_modes: 10                                # of the 17 that the files hold

sampler:
  cobaya_modal.Emcee:                          # 100 walkers, run until they converge
    seed: 1

output: chains/benchmark

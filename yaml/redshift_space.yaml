# The growth rate from the bispectrum alone, on synthetic data in redshift space: 298 boxes of
# 1500 Mpc/h at z = 1, from 1.5 to 24.5 k_f, with a covariance from 2,000 mocks.
# The true parameters are f = 0.86, alpha3 = 0.1, c_fog = 10, and those of benchmark.yaml.

theory:
  cobaya_modal.TreeLevel:
    redshift_space: true          # adds f, alpha3 and c_fog

likelihood:
  cobaya_modal.Gaussian:
    data: builtin:synthetic_data_redshift
    covariance: builtin:synthetic_mocks_redshift
    n_modes: 25                   # of the 32 that the files hold

sampler:
  cobaya_modal.Emcee:
    seed: 1

output: chains/redshift_space

# Three PINOCCHIO halo catalogues: 700 Mpc/h at z = 1, from 1.5 to 11.5 k_f, with 10 modes.
# Three boxes are too few to estimate a covariance, so it is the paper's Gaussian one.
# `covariance: analytic` is closer to the truth, and gives errors that are a little larger.
# The default priors b2 < 5 and alpha1 < 10 cut this posterior, and narrow its errors.

theory:
  cobaya_modal.TreeLevel:

likelihood:
  cobaya_modal.Gaussian:
    data: builtin:pinocchio     # or data.h5, if you have measured the catalogues yourself
    covariance: gaussian

sampler:
  cobaya_modal.Emcee:
    seed: 1

output: chains/pinocchio

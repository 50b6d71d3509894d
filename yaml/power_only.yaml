# joint.yaml without the bispectrum, to show what that adds.

theory:
  cobaya_modal.EFT:
    marginalize: true             # leaves three biases, the growth rate and the amplitude

likelihood:
  cobaya_modal.Gaussian:
    data: builtin:pinocchio_redshift
    covariance: analytic
    bispectrum: false
    power_kmax: 22.5kf            # P0, P2 and P4, to 0.202 h/Mpc

sampler:
  cobaya_modal.Emcee:
    seed: 1

output: chains/power_only

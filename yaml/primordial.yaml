# Primordial non-Gaussianity of three shapes, from P(k) and 28 modes, with no mocks. The data are 24
# boxes of PINOCCHIO halos in redshift space, of 700 Mpc/h at z = 1. Each true f_NL is zero.
#
#   cobaya-run yaml/primordial.yaml        (-f to run it again, -r to resume)
#   cobaya-modal plot posterior chains/primordial --params fnl_local,fnl_equilateral,fnl_orthogonal

theory:
  cobaya_modal.EFT:
    png: [local, equilateral, orthogonal]
    png_bias: universality        # b_phi = 2 delta_c (b1 - p_phi)
    marginalize: true

likelihood:
  cobaya_modal.Gaussian:
    data: builtin:pinocchio_primordial    # its basis has As, ns and h
    covariance: analytic
    power_kmin: 0.5kf             # the local shape rests on the largest scales
    power_kmax: 22.5kf

params:
  sigma8_ratio: 1                 # the cosmology is taken as known
  p_phi: 1                        # as for halos that are selected by mass

sampler:
  cobaya_modal.Emcee:
    seed: 1

output: chains/primordial

# The Gaussian likelihood of the modal or binned bispectrum, summed over realizations.

# A file from `cobaya-modal measure`, `import`, `mock` or `predict`. builtin:NAME is one shipped
# with the package. A list gives independent patches that share every parameter. Then covariance,
# covariance_scale, n_mocks, nbar and redshift may be lists too, with an entry for each.
data: null
# The covariance of one box: a file of mocks; a matrix (.npy or text); or analytic, which needs no
# mocks and has the main non-Gaussian term. Without that term there are gaussian, the paper's, which
# needs the weight to be the data's power, and gaussian_measured, which holds for any weight.
covariance: null
# A factor on that covariance, as for mocks of another volume.
covariance_scale: 1
# Modal data: fit the first so many modes. Default: all.
n_modes: null
# Binned data: fit the bins that lie below this k, in h/Mpc or as 13.5kf. Default: all.
kmax: null
# Also fit P(k), in the bins that lie wholly between power_kmin and this k. Give one k, or one for
# each multipole, as in {0: 0.2, 2: 0.15}. It needs the theory EFT. Default: no P(k).
power_kmax: null
# The lowest k of those bins. Default: the basis's kmin.
power_kmin: null
# Merge the stored bins of P(k) to about this width, in h/Mpc or as 3kf. Default: 1kf, as stored.
power_width: null
# The multipoles of P(k). Default: those that power_kmax names, or else all that the data have.
multipoles: null
# With false, P(k) is fitted alone.
bispectrum: true
# Fit the first N realizations, or a list of them counted from 0. Default: all.
realizations: null
# Use the first N mocks. Default: all. If covariance is a matrix, the number of mocks that it was
# estimated from. Default: the matrix is exact.
n_mocks: null
# The number density of the shot-noise terms, in (h/Mpc)^3. Default: the fitted data's mean.
nbar: null
# A longer table of the data file's linear spectrum, in h/Mpc, if that one is too short for EFT.
linear_power: null
# Where a theory with cosmology: true takes P_L. Default: the redshift in the data file.
redshift: null
# Debias the inverse of a covariance from mocks (Hartlap et al. 2007).
hartlap: true
# In its place, widen the posterior to cover the covariance noise (Percival et al. 2022).
# true counts every parameter as free, and effective only as far as its prior leaves it free.
percival: false
# With several samples: must match the prefix of the theory that predicts this sample.
prefix: null
# Set by the likelihood, so that a chain cannot be resumed with other data.
data_hash: null
stop_at_error: true
speed: 20000

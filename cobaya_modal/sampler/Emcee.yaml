# An ensemble of walkers, started in a small ball around the best fit.

# Number of walkers. null: 100, or 4 for each sampled parameter if that is more.
n_walkers: null

# The run has converged when all three of these hold. They may be changed on resuming.
# The chain, without its burn-in, is this many autocorrelation times (tau) long:
n_tau: 50
# tau has changed by less than this fraction since the last check:
tau_tolerance: 0.01
# Each sampled parameter's standard deviation has at most this relative Monte Carlo error
# (null: no such test, for a posterior with no finite variance):
width_error: 0.01

# Stop after this many steps even if not converged. Raise it and resume with -r to go on.
max_steps: 200000

# Evaluate many walkers in one call, if the model's components can. The chain is the same.
batch: true

# A whole number, 0 or more, makes the run reproducible.
seed: null

# Tells GetDist that the samples are correlated. It has no other value.
sampler_type: mcmc

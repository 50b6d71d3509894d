"""`Emcee`, a Cobaya sampler that knows nothing of bispectra."""

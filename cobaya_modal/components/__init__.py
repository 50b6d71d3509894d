"""The Cobaya theories, likelihoods and sampler."""

"""What joins data files, models and statistics: the inputs of a fit, quick fits, advice."""

"""The tuned Breslow and Efron likelihoods: running sums over the sorted rows."""

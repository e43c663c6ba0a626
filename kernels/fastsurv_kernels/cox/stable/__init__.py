"""The Breslow and Efron likelihoods from sums that neither cancel nor overflow."""

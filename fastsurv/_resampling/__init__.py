"""Many refits of one fitted model: the bootstrap, permutation tests and scans."""

"""The bootstrap, permutation tests and scans."""

"""This package holds the claims of the paper, and the measurements that judge them."""

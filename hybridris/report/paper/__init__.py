"""The claims of the paper, and the measurements that judge them."""

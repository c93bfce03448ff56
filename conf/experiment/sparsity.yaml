# @package _global_
# The cascaded channel's group sparsity, angular beside polar.
defaults:
  - override /scenario: ula_100ghz

kind: sparsity

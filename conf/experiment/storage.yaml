# @package _global_
# Storage of the sensing matrix at each stage, beside the memory really used.
defaults:
  - override /scenario: ula_100ghz

kind: storage

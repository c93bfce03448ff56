"""This package simulates the cascaded channel G and the received pilots Y. ``realization`` has the whole model.

All modules use these symbols for sizes:

M    antennas of the base station (BS)    L1   paths from the RIS to the BS
N    elements of the RIS                  L2   paths from one user to the RIS
T    pilots                               K    subcarriers
U    served users

An axis in square brackets, as in ([U,] [K,] M, N), is present only with several users or with a band. Labels such as
eq:4 are the LaTeX labels of the paper's equations.
"""

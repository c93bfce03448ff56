"""This package holds the methods that work on a dictionary, and the two-timescale framework that they run in.

Each method is one file: ``si_vbl``, ``omp`` (A-OMP and P-OMP), ``hsgp``, ``laomp``, ``nomp``, ``somp``, ``ds_omp``,
``sbl`` and ``pc_sbl``. The other files hold what the methods share:

- ``framework`` runs the offline stage and then a solver. ``joint`` does that for several subcarriers or users.
- ``dk_odc`` is the offline stage, which finds the BS angles. ``problem`` is the sparse problem that it leaves.
- ``greedy`` is the core of the OMP variants, and ``evidence`` is the core of the SBL variants.
- ``warnings`` judges the result.

Labels such as eq:29 and Algorithm 1 refer to the paper that ``si_vbl`` cites. The paper writes K for the number of BS
angles. Here that is L1, and K is the number of subcarriers.
"""

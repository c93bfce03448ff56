# SI-VBL with the BS angles of one earlier coherence block.
estimator: si_vbl
label: SI-VBL, with prior
bs_paths: ${scenario.bs_paths}
bs_cosines: ${scenario.bs_cosines}
earlier_blocks: 1

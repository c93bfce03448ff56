# Gridless with an RIS-BS prior from one earlier coherence block.
estimator: gridless
label: Gridless, with prior
earlier_blocks: 1

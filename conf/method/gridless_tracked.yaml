# Gridless with an RIS-BS prior from one earlier coherence block.
estimator: gridless
label: Gridless, kept link
earlier_blocks: 1

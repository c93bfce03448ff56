# Gridless with the RIS-BS paths of one earlier block.
estimator: gridless
label: Gridless, kept link
earlier_blocks: 1

"""The gridless estimator: fit the L1 + L2 physical paths directly. docs/gridless.md has the method."""

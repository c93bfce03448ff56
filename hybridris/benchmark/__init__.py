"""The paper's algorithms as written, on stored matrices, and the timing of ours beside them."""

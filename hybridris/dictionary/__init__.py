"""Angular and polar atoms, and the Kronecker operator over them."""

"""Users' .mat and .npz files."""

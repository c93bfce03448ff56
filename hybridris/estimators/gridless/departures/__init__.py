"""What real links have beyond the paper's model, one file each."""

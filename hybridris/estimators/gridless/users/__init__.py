"""Several users of one link: each is fitted as one alone would be, and they meet in the link."""

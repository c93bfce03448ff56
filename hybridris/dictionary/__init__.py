"""This package holds the angular and polar dictionaries of the RIS, and the sensing operator that is built on them."""

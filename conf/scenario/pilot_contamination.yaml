# The ULA with four users on one pilot and one RIS-BS link.
users: 4
pcr_db: -10

# The ULA with four users who share one pilot sequence and one RIS-BS channel.
users: 4
pcr_db: -10

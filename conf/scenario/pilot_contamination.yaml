# The ULA with four users who share one pilot sequence and one RIS-BS channel.
copilot_users: 4
pcr_db: -10

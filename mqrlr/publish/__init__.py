"""What mqrlr writes for people and for other programs."""

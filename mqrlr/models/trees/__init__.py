"""Trees as plain arrays. Libraries grow them; predicting needs only these."""

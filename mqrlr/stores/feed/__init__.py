"""A feed's folder: its runs, bids and tunings, and what it still owes a database."""

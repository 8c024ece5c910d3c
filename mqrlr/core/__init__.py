"""The nouns that every layer shares. Nothing here imports the rest of mqrlr."""

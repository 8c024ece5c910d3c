"""What a capable user would build or download instead. They run only when named."""

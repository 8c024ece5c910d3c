"""Users' text: matching the names that they type, and hiding the secrets in their addresses."""

"""Users' text: matching the names that they type, hiding their secrets, and listing in brief."""

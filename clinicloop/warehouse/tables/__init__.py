"""The warehouse's tables, as the newest migration leaves them."""

"""Published policies: what one is, how it answers, and which is live."""

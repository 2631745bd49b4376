"""Published policies as the warehouse keeps them: their versions, and which is live."""

"""Reading station files as they are delivered."""

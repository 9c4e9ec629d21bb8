"""Public terrain, geoids and global models by name: where they lie, which tiles are needed, and fetching them."""

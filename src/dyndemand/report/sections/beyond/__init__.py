"""What lies beyond one shelf: other categories, other stores, and empty shelves."""

"""What a price test shows by itself, and how that moves a posterior."""

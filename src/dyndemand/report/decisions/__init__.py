"""The pages of a category manager's decisions."""

"""The commands for a category manager's decisions."""

"""What to do, as opposed to what would happen. Each of these only asks for sales."""

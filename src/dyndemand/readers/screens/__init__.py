"""What exports hold that is not what it seems, such as a card that is nobody's."""

"""Each product as a manager reads it: its row in the report, its trust, and its charts."""

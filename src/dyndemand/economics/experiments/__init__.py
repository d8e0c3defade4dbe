"""Price tests beside the model: what it expects of them, and what it learns from them."""

"""The bases of `Fit`, each with the methods of one topic."""

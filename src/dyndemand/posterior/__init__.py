"""What a posterior says, written once for all models against their coefficients."""

"""The controls that hold a recipe's options."""

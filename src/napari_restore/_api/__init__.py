"""The public functions, which hand a recipe's operations to the engine."""

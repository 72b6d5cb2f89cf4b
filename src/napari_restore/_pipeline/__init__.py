"""How an array gets through: check, recipe, plan, run, assemble."""

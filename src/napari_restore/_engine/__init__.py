"""How an array gets through. It owns all between storage and mathematics, and knows no operation."""

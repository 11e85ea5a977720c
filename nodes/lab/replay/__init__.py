"""Reading real ratings, and scoring policies on them."""

"""What an admin signs, and what a member signs about itself. The supernodes check it again."""

"""A hiREP agent: it takes reports and answers questions, and knows its voters only by pseudonym."""

"""Onion routing among members: mail to a pseudonym, from a sender whom its owner cannot see."""

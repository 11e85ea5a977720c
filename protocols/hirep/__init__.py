"""hiREP (Liu and Xiao): a few trusted agents, asked and told under pseudonyms."""

"""The simulated network of Mekouar, Iraqi and Boutaba: peers request files, and one ledger hears of it."""

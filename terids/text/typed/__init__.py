"""The normal form of each type of attribute, and the tokens that are made of it."""

"""How a zone's leak follows its head: the exponent, and what a lower head saves."""

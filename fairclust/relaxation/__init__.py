"""Lower bounds: radii, guesses, the cut LP, dual ascent and the certificate."""

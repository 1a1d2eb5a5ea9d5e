"""Group weighting: the search for many groups that live apart, with a few centers each."""

"""The algorithm of Makarychev and Vakilian (2021).

Section 3, ClusterLP: `cluster_lp.py`. Its radii, and the guesses of Appendix A: `radii.py`.
Section 4, Algorithms 1 and 2: `consolidation.py`.
Sections 5 and 6, Algorithm 3: `rounding.py`, and the whole of it as a step in `algorithm.py`.
"""

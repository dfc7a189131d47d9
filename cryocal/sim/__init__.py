"""A physical model of the cryostat, and instruments that speak their wire protocols to it.

Nothing here uses the analysis code, so that a wrong formula cannot agree with itself.
"""

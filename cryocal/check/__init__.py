"""The drift check: is a stored calibration still good?"""

"""Curves fitted to the prices of coupon bonds, date by date."""

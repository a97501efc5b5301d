"""The prices of bonds and options, from any model with a pricing measure."""

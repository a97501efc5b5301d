"""The methods of `Fit`, by subject. Each gives a public name to what another module computes."""

"""The canonical diffusions of Dai and Singleton (2000)."""

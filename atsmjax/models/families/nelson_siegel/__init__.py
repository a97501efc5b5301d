"""Nelson–Siegel curves: static, dynamic and arbitrage-free."""

"""Text, pages and the style of figures. They know nothing of fits."""

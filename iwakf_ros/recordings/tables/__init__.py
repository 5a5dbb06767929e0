"""CSV files and their like, as tools and people really save them."""

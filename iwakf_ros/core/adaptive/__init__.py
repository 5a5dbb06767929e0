"""The filter behind `IWAKF`. `engine` is its step, and `fit` is how it whitens."""

"""`iwakf replay`: one topic or table through the IWAKF."""
